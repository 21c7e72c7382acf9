package console

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Escape spells out what a terminal would act on or could not show: control
// characters, marks that reorder text, and bytes that are not UTF-8.
func Escape(text string) string {
	if utf8.ValidString(text) && !strings.ContainsFunc(text, unsafe) {
		return text
	}
	var escaped strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		switch {
		case r == '\n':
			escaped.WriteString(`\n`)
		case r == '\r':
			escaped.WriteString(`\r`)
		case r == '\t':
			escaped.WriteString(`\t`)
		case size == 1 && (r == utf8.RuneError || unsafe(r)):
			fmt.Fprintf(&escaped, `\x%02x`, text[0])
		case unsafe(r):
			fmt.Fprintf(&escaped, `\u%04x`, r)
		default:
			escaped.WriteString(text[:size])
		}
		text = text[size:]
	}
	return escaped.String()
}

func unsafe(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// escapeJSON escapes the unsafe characters that encoding/json lets through.
// They can only stand inside strings, where the escape means the same.
func escapeJSON(document string) string {
	missed := func(r rune) bool { return r != '\n' && unsafe(r) }
	var escaped strings.Builder
	for {
		i := strings.IndexFunc(document, missed)
		if i < 0 {
			return escaped.String() + document
		}
		r, size := utf8.DecodeRuneInString(document[i:])
		fmt.Fprintf(&escaped, `%s\u%04x`, document[:i], r)
		document = document[i+size:]
	}
}

// ExactBytes returns a name's bytes if a JSON string cannot hold them, and
// otherwise nil. It fills the "_base64" field that stands beside each name.
func ExactBytes(name string) []byte {
	if utf8.ValidString(name) {
		return nil
	}
	return []byte(name)
}
