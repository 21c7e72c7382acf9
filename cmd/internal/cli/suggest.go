package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"
)

func (p *Program) unknownCommand(name string) error {
	hint := fmt.Sprintf("See '%s --help' for the commands.", p.Name)
	if strings.HasPrefix(name, "-") {
		return &UsageError{fmt.Errorf("%s is not a command; options go after the command", name), hint}
	}
	var names []string
	guess := ""
	for _, cmd := range p.visible() {
		names = append(names, cmd.Name)
		if slices.Contains(cmd.Aliases, name) {
			guess = cmd.Name
		}
	}
	if guess == "" {
		guess = Nearest(name, names)
	}
	if guess == "" {
		return &UsageError{fmt.Errorf("unknown command %q", name), hint}
	}
	return &UsageError{fmt.Errorf("unknown command %q; did you mean %q?", name, guess), hint}
}

// flagError rewords an error of pflag, and suggests a flag for a mistyped one.
func (c *Command) flagError(flags *pflag.FlagSet, err error) error {
	if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		cause := invalid.Unwrap()
		if t := invalid.GetFlag().Value.Type(); strings.Contains(t, "int") {
			cause = fmt.Errorf("%q is not a whole number in range", invalid.GetValue())
		}
		return Usagef("--%s: %w", invalid.GetFlag().Name, cause)
	}
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return &UsageError{Err: err}
	}
	name, typed := unknown.GetSpecifiedName(), "--"+unknown.GetSpecifiedName()
	if group := unknown.GetSpecifiedShortnames(); group != "" {
		name, typed = group, "-"+group
	}
	if advice, ok := c.Advice[name]; ok {
		return Usagef("unknown option %s; %s", typed, advice)
	}
	var names []string
	for _, flag := range visibleFlags(flags) {
		names = append(names, flag.Name)
	}
	if guess := Nearest(name, names); guess != "" {
		return Usagef("unknown option %s; did you mean --%s?", typed, guess)
	}
	return Usagef("unknown option %s", typed)
}

// Nearest returns the candidate that word is most likely a slip for, or "".
func Nearest(word string, candidates []string) string {
	word = strings.ToLower(word)
	best, limit := "", min(2, len(word)/2)+1
	for _, candidate := range candidates {
		if len(word) >= len(candidate)+limit {
			continue
		}
		if d := editDistance(word, candidate); d < limit {
			best, limit = candidate, d
		}
	}
	if best != "" || len(word) < 3 {
		return best
	}
	for _, candidate := range candidates {
		if strings.HasPrefix(candidate, word) {
			return candidate
		}
	}
	return ""
}

// editDistance counts insertions, deletions, substitutions and swaps of neighbours.
func editDistance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			if i == 0 || j == 0 {
				d[i][j] = i + j
				continue
			}
			substitute := d[i-1][j-1]
			if a[i-1] != b[j-1] {
				substitute++
			}
			d[i][j] = min(d[i-1][j]+1, d[i][j-1]+1, substitute)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				d[i][j] = min(d[i][j], d[i-2][j-2]+1)
			}
		}
	}
	return d[len(a)][len(b)]
}
