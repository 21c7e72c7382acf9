package ignore

import (
	"errors"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// Glob compiles a pattern for finding files. Its wildcards are those of the
// exclude rules, but ? and classes match UTF-8 characters, and !, # and spaces
// have no special meaning. A pattern without a slash matches a path's last name,
// and any other the whole path. A leading "/" or "./" stands for the root, and
// a final slash, as a shell completes a folder's name, is ignored. An accent
// matches whether it is composed with its letter or follows it.
func Glob(pattern string, foldCase bool) (func(path string) bool, error) {
	exact, err := exactGlob(pattern, foldCase)
	if err != nil {
		return nil, err
	}
	composedPattern := norm.NFC.String(pattern)
	composed, err := exactGlob(composedPattern, foldCase)
	if err != nil {
		composed = exact // Composing can lengthen a pattern past the limit.
	}
	return func(path string) bool {
		if exact(path) {
			return true
		}
		composedPath := norm.NFC.String(path)
		return (composedPath != path || composedPattern != pattern) && composed(composedPath)
	}, nil
}

func exactGlob(pattern string, foldCase bool) (func(path string) bool, error) {
	if len(pattern) > MaxPattern {
		return nil, malformed(pattern, errLong)
	}
	p := strings.TrimRight(pattern, "/")
	anchored := strings.Contains(p, "/")
	p = strings.TrimLeft(strings.TrimPrefix(p, "./"), "/")
	if p == "" {
		return nil, malformed(pattern, errors.New("it names no file; write '*' to match them all"))
	}
	var chars []rune
	for p != "" {
		r, n := next(p, true)
		chars, p = append(chars, r), p[n:]
	}
	w, err := compile(chars, 0)
	if err != nil {
		return nil, malformed(pattern, err)
	}
	w.fold = foldCase
	return func(path string) bool {
		if !anchored {
			path = lastName(path)
		}
		return w.match(path, true)
	}, nil
}
