package console

import (
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf8"
)

// JSON writes a command's result as one JSON document.
func JSON[T any](c *Console, document T) error {
	return writeJSON(c, "", document, "  ", "\n")
}

// List writes a JSON array as its items come, one to a line.
type List[T any] struct {
	c      *Console
	opened bool
	err    error
}

// NewList returns a List that has written nothing yet.
func NewList[T any](c *Console) *List[T] { return &List[T]{c: c} }

// Add writes an item, and reports whether it is worth going on.
func (l *List[T]) Add(item T) bool {
	before := ",\n  "
	if !l.opened {
		before, l.opened = "[\n  ", true
	}
	if l.err == nil {
		l.err = writeJSON(l.c, before, item, "", "")
	}
	return l.err == nil
}

// Close ends the array. A list that failed half-way is left open, so that no
// reader takes it for complete.
func (l *List[T]) Close() error {
	switch {
	case l.err != nil:
		return l.err
	case l.opened:
		return l.c.write("\n]\n")
	}
	return l.c.write("[]\n")
}

func writeJSON[T any](c *Console, before string, value T, indent, after string) error {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	return c.write(before + escapeJSON(strings.TrimSuffix(text.String(), "\n")) + after)
}

func (c *Console) write(text string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.clearStatus()
	if _, err := c.out.WriteString(text); err != nil {
		return fmt.Errorf("cannot write the output: %w", err)
	}
	return nil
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
