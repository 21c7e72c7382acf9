package ignore

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// invalid + b stands for a byte b that is not part of a UTF-8 character.
const invalid = unicode.MaxRune + 1

// next returns the unit at the start of s, which is not empty, and its length.
func next(s string, chars bool) (rune, int) {
	if !chars || s[0] < utf8.RuneSelf {
		return rune(s[0]), 1
	}
	r, n := utf8.DecodeRuneInString(s)
	if n == 1 {
		r = invalid + rune(s[0])
	}
	return r, n
}

// match takes time in proportion to len(s) times the pattern's length at worst.
// After a mismatch only the latest * and the latest **/ are ever tried again,
// since whatever an earlier one could swallow, they can.
func (w *wild) match(s string, chars bool) bool {
	var t, at int
	starT, starAt := -1, 0
	foldersT, foldersAt := -1, 0
	for {
		if t == len(w.tokens) {
			if at == len(s) {
				return true
			}
		} else {
			tok := &w.tokens[t]
			t++
			switch {
			case tok.kind == rest:
				return true
			case tok.kind == star:
				starT, starAt = t, at
				continue
			case tok.kind == folders:
				foldersT, foldersAt, starT = t, at, -1
				continue
			case at < len(s):
				if r, n := next(s[at:], chars); tok.accepts(r, w.fold) {
					at += n
					continue
				}
			}
		}
		if starT >= 0 && starAt < len(s) && s[starAt] != '/' {
			_, n := next(s[starAt:], chars)
			starAt += n
			t, at = starT, starAt
			continue
		}
		slash := strings.IndexByte(s[foldersAt:], '/')
		if foldersT < 0 || slash < 0 {
			return false
		}
		foldersAt += slash + 1
		t, at, starT = foldersT, foldersAt, -1
	}
}

func (t *token) accepts(r rune, fold bool) bool {
	if t.kind == oneOf && (r == '/' || t.class == nil) {
		return r != '/'
	}
	found := t.has(r)
	if fold {
		for other := unicode.SimpleFold(r); other != r && !found; other = unicode.SimpleFold(other) {
			found = t.has(other)
		}
	}
	return found != (t.class != nil && t.class.negated)
}

func (t *token) has(r rune) bool {
	if t.class == nil {
		return r == t.char
	}
	for _, span := range t.class.ranges {
		if span[0] <= r && r <= span[1] {
			return true
		}
	}
	for _, test := range t.class.named {
		if test(r) {
			return true
		}
	}
	return false
}
