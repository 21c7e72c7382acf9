package storage

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// Printable cuts text from a server or a store to limit bytes, and makes it safe
// to show on a terminal.
func Printable(text string, limit int) string {
	return strings.Map(func(r rune) rune {
		if r == utf8.RuneError || !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, text[:min(len(text), limit)])
}
