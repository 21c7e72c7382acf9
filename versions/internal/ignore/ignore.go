// Package ignore matches paths against wildcard patterns: gitignore's rules for
// choosing what is backed up, and globs for finding files.
//
//	lines, err := ignore.Decode(file)
//	var rules *ignore.Rules
//	rules = rules.With("src", lines)
//	excluded, _ := rules.Match("src/main.o", false)
//
// Paths are any bytes, slash-separated, and relative to the root of the source.
package ignore

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// Rules is an immutable list of exclude patterns. The nil *Rules is empty.
type Rules struct {
	earlier *Rules
	prefix  string // the folder of the patterns and a slash, or ""
	rules   []rule
}

type rule struct {
	wild
	head, tail string // literal ends, which rule out most paths at once
	negated    bool
	dirOnly    bool
	anchored   bool // matched against the whole path, not the last name
}

// With returns r and then patterns, which are lines of a gitignore file in the
// folder dir: "" for the root, or such as "a/b". As in git, a malformed pattern
// matches nothing; [Check] finds those.
func (r *Rules) With(dir string, patterns []string) *Rules {
	var rules []rule
	for _, p := range patterns {
		for _, spelling := range slices.Compact([]string{p, norm.NFC.String(p)}) {
			if one, err := parseRule(spelling); err == nil && one != nil {
				rules = append(rules, *one)
			}
		}
	}
	if rules == nil {
		return r
	}
	if dir != "" {
		dir += "/"
	}
	return &Rules{earlier: r, prefix: dir, rules: rules}
}

// Check says why a line of a gitignore file is malformed, or returns nil.
func Check(pattern string) error {
	_, err := parseRule(pattern)
	return malformed(pattern, err)
}

func malformed(pattern string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("bad pattern %.100q: %w", pattern, err)
}

// Match reports whether some pattern matches path, and whether the last such
// pattern excludes it. It does not look at the folders above path: the caller
// stays out of excluded folders. An accent matches whether it is composed or not.
func (r *Rules) Match(path string, isDir bool) (excluded, matched bool) {
	name, isComposed := lastName(path), r == nil || norm.NFC.QuickSpanString(path) == len(path)
	for ; r != nil && name != ""; r = r.earlier {
		inside, ok := strings.CutPrefix(path, r.prefix)
		if !ok {
			continue
		}
		composed := inside
		if !isComposed {
			composed = norm.NFC.String(inside)
		}
		for i := len(r.rules) - 1; i >= 0; i-- {
			rule := &r.rules[i]
			if (isDir || !rule.dirOnly) && (rule.matches(inside, name) || !isComposed && rule.matches(composed, lastName(composed))) {
				return !rule.negated, true
			}
		}
	}
	return false, false
}

func (r *rule) matches(path, name string) bool {
	if r.anchored {
		name = path
	}
	return strings.HasPrefix(name, r.head) && strings.HasSuffix(name, r.tail) && r.match(name, false)
}

func lastName(path string) string { return path[strings.LastIndexByte(path, '/')+1:] }

// parseRule returns nil for a comment or a blank line.
func parseRule(p string) (*rule, error) {
	if len(p) > MaxPattern {
		return nil, errLong
	}
	if p = trimSpaces(p); p == "" || p[0] == '#' {
		return nil, nil
	}
	var r rule
	p, r.negated = strings.CutPrefix(p, "!")
	p, r.dirOnly = strings.CutSuffix(p, "/")
	r.anchored = strings.Contains(p, "/")
	p = strings.TrimPrefix(p, "/")
	// Git compares the part before the first wildcard by itself, and so takes the
	// ** of "a**/b" to start a name.
	var err error
	if r.wild, err = compile([]byte(p), strings.IndexAny(p, `*?[\`)); err != nil {
		return nil, err
	}
	r.head = string(literals(slices.All(r.tokens)))
	tail := literals(slices.Backward(r.tokens))
	slices.Reverse(tail)
	r.tail = string(tail)
	return &r, nil
}

// literals returns the bytes before the first wildcard.
func literals(tokens iter.Seq2[int, token]) (b []byte) {
	for _, t := range tokens {
		if t.kind != literal {
			break
		}
		b = append(b, byte(t.char))
	}
	return b
}

// trimSpaces removes the spaces that end a line, unless a backslash quotes them.
func trimSpaces(line string) string {
	trimmed := strings.TrimRight(line, " ")
	backslashes := len(trimmed) - len(strings.TrimRight(trimmed, `\`))
	if backslashes%2 == 1 && trimmed != line {
		return line[:len(trimmed)+1]
	}
	return trimmed
}
