package ignore

import (
	"errors"
	"fmt"
	"slices"
	"unicode"
)

// A unit is what ? matches: a byte in exclude rules, a character in globs.
type unit interface{ byte | rune }

type kind uint8

const (
	literal kind = iota
	oneOf        // ? or a class: one unit, never a slash
	star         // *: any run without a slash
	folders      // **/: nothing, or any run that ends in a slash
	rest         // a final **: everything
)

type token struct {
	kind  kind
	char  rune
	class *class // nil for ?
}

type class struct {
	negated bool
	ranges  [][2]rune
	named   []func(rune) bool
}

// wild is a compiled wildcard pattern.
type wild struct {
	tokens []token
	fold   bool
}

var (
	errBackslash = errors.New(`it ends in a backslash; write \\ to match one`)
	errBracket   = errors.New(`a [ is not closed; write \[ to match one`)
)

// compile parses a pattern. A ** at index boundary counts as the start of a
// name, whatever precedes it.
func compile[U unit](p []U, boundary int) (wild, error) {
	var tokens []token
	for i := 0; i < len(p); i++ {
		t := token{char: rune(p[i])}
		switch p[i] {
		case '\\':
			if i++; i == len(p) {
				return wild{}, errBackslash
			}
			t.char = rune(p[i])
		case '?':
			t.kind = oneOf
		case '[':
			var err error
			t.kind = oneOf
			if t.class, i, err = compileClass(p, i+1); err != nil {
				return wild{}, err
			}
		case '*':
			first := i
			for i+1 < len(p) && p[i+1] == '*' {
				i++
			}
			t.kind = star
			if i == first || first != 0 && first != boundary && p[first-1] != '/' {
				break
			}
			switch after := p[i+1:]; {
			case len(after) == 0:
				t.kind = rest
			case after[0] == '/':
				t.kind = folders
				i++
			case len(after) > 1 && after[0] == '\\' && after[1] == '/':
				// In git, this form needs at least one folder.
				tokens = append(tokens, t, token{char: '/'})
				t.kind = folders
				i += 2
			}
		}
		tokens = append(tokens, t)
	}
	return wild{tokens: tokens}, nil
}

// compileClass parses the class whose members start at p[i], and returns the
// index of its closing bracket.
func compileClass[U unit](p []U, i int) (*class, int, error) {
	c := &class{}
	if i < len(p) && (p[i] == '!' || p[i] == '^') {
		c.negated = true
		i++
	}
	low := rune(-1) // the previous member, if a range can start there
	closing := -1   // the next ] that could end a [:name:]
	for first := i; i < len(p); i++ {
		if p[i] == ']' && i > first {
			return c, i, nil
		}
		if p[i] == '[' && i+1 < len(p) && p[i+1] == ':' {
			if closing < i+2 {
				n := slices.Index(p[i+2:], ']')
				if n < 0 {
					break
				}
				closing = i + 2 + n
			}
			if closing > i+2 && p[closing-1] == ':' {
				test, err := namedClass(p[i+2 : closing-1])
				if err != nil {
					return nil, 0, err
				}
				c.named, low, i = append(c.named, test), -1, closing
				continue
			}
		}
		isRange := p[i] == '-' && low >= 0 && i+1 < len(p) && p[i+1] != ']'
		if isRange {
			i++
		}
		if p[i] == '\\' {
			if i++; i == len(p) {
				break
			}
		}
		if r := rune(p[i]); isRange {
			c.ranges, low = append(c.ranges, [2]rune{low, r}), -1
		} else {
			c.ranges, low = append(c.ranges, [2]rune{r, r}), r
		}
	}
	return nil, 0, errBracket
}

var namedClasses = map[string]func(rune) bool{
	"alnum":  func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) },
	"alpha":  unicode.IsLetter,
	"blank":  func(r rune) bool { return r == ' ' || r == '\t' },
	"cntrl":  unicode.IsControl,
	"digit":  unicode.IsDigit,
	"graph":  func(r rune) bool { return r != ' ' && unicode.IsPrint(r) },
	"lower":  unicode.IsLower,
	"print":  unicode.IsPrint,
	"punct":  func(r rune) bool { return unicode.IsPunct(r) || unicode.IsSymbol(r) },
	"space":  func(r rune) bool { return r != '\v' && r != '\f' && unicode.IsSpace(r) },
	"upper":  unicode.IsUpper,
	"xdigit": func(r rune) bool { return unicode.Is(unicode.ASCII_Hex_Digit, r) },
}

func namedClass[U unit](units []U) (func(rune) bool, error) {
	name := make([]rune, len(units))
	for i, u := range units {
		name[i] = rune(u)
	}
	test := namedClasses[string(name)]
	if test == nil {
		return nil, fmt.Errorf("%q is not a class of characters such as alpha or digit", string(name))
	}
	if _, bytes := any(units).([]byte); bytes {
		return func(r rune) bool { return r <= unicode.MaxASCII && test(r) }, nil
	}
	return test, nil
}
