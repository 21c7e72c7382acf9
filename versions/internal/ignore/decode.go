package ignore

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"path"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	// MaxFile is the most bytes in a pattern file.
	MaxFile = 8 << 20
	// MaxPattern is the most bytes in one pattern.
	MaxPattern = 32 << 10

	bom    = "\uFEFF"
	remedy = "save it as UTF-8"
)

var errLong = fmt.Errorf("it is longer than %d KiB, the limit for one pattern", MaxPattern>>10)

// Decode returns the patterns in a file, without comments, blank lines and
// unquoted trailing spaces. Lines may end in LF, CRLF or CR. The file is UTF-16
// if it has that byte order mark or plainly looks it; otherwise its bytes are
// taken as they are.
func Decode(file []byte) ([]string, error) {
	var patterns []string
	if err := eachPattern(file, func(_ int, pattern string) { patterns = append(patterns, pattern) }); err != nil {
		return nil, err
	}
	return patterns, nil
}

// BadLines names the first few patterns of a file that are malformed, or that
// cannot mean what they seem to, and counts the rest. Decode must accept the file,
// which lies in the folder with the absolute path dir.
func BadLines(file []byte, dir string) []error {
	const named = 10
	var bad []error
	count := 0
	_ = eachPattern(file, func(line int, pattern string) { // Decode reports its error
		if err := checkLine(line, pattern, dir); err != nil {
			if count++; count <= named {
				bad = append(bad, err)
			}
		}
	})
	if count > named {
		bad = append(bad, fmt.Errorf("%d of its lines were skipped in all", count))
	}
	return bad
}

func checkLine(line int, pattern, dir string) error {
	if err := Check(pattern); err != nil {
		return fmt.Errorf("line %d was skipped: %w", line, err)
	}
	if !utf8.ValidString(pattern) {
		return fmt.Errorf("line %d is not UTF-8, so %.100q matches only names with those very bytes; %s", line, pattern, remedy)
	}
	for _, start := range []string{"./", "../", "~/", "$HOME/", path.Clean(dir) + "/"} {
		if rest, found := strings.CutPrefix(strings.TrimPrefix(pattern, "!"), start); found && rest != "" {
			return fmt.Errorf("line %d, %.100q, is a path as the shell knows it; write it from this file's folder, as in /name", line, pattern)
		}
	}
	return nil
}

func eachPattern(file []byte, visit func(line int, pattern string)) error {
	if len(file) > MaxFile {
		return fmt.Errorf("the pattern file is larger than the limit of %d MiB; use wildcards to shorten it", MaxFile>>20)
	}
	text, err := toUTF8(file)
	if err != nil {
		return err
	}
	if strings.Contains(text, "\x00") {
		return errors.New("the pattern file has NUL characters, so it is UTF-32 or not text; " + remedy + ", one pattern to a line")
	}
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	number := 0
	for line := range strings.SplitSeq(text, "\n") {
		number++
		// Files that were joined with cat have marks in the middle.
		line = trimSpaces(strings.TrimLeft(line, bom))
		if strings.Trim(line, " \t") == "" || line[0] == '#' {
			continue
		}
		if len(line) > MaxPattern {
			return fmt.Errorf("line %d of the pattern file: %w", number, errLong)
		}
		visit(number, line)
	}
	return nil
}

func toUTF8(file []byte) (string, error) {
	switch {
	case bytes.HasPrefix(file, []byte{0xFF, 0xFE}):
		return fromUTF16(file, binary.LittleEndian)
	case bytes.HasPrefix(file, []byte{0xFE, 0xFF}):
		return fromUTF16(file, binary.BigEndian)
	case bytes.IndexByte(file, 0) < 0:
		return string(file), nil
	}
	little, big := looksUTF16(file, binary.LittleEndian), looksUTF16(file, binary.BigEndian)
	switch {
	case little && !big:
		return fromUTF16(file, binary.LittleEndian)
	case big && !little:
		return fromUTF16(file, binary.BigEndian)
	}
	return "", errors.New("the pattern file has NUL bytes but is not clearly UTF-16; " + remedy + ", one pattern to a line")
}

// looksUTF16 reports whether a file without a byte order mark has whole line
// ends in this order, or else is mostly ASCII in it. A pair of ASCII bytes that
// includes a line end shows that some of the file is not UTF-16, unless other
// lines outweigh it: a few real characters look like that.
func looksUTF16(file []byte, order binary.ByteOrder) bool {
	var ascii, ends, strayEnds int
	for i := 0; i+1 < len(file); i += 2 {
		switch u := order.Uint16(file[i:]); {
		case u == '\n' || u == '\r':
			ends++
		case u < utf8.RuneSelf:
			ascii++
		case file[i] == '\n' || file[i+1] == '\n':
			strayEnds++
		}
	}
	return ends > strayEnds || strayEnds == 0 && ascii > len(file)/4
}

func fromUTF16(file []byte, order binary.ByteOrder) (string, error) {
	broken := errors.New("the pattern file looks like UTF-16 but is cut short or mixes encodings; " + remedy)
	if len(file)%2 != 0 {
		return "", broken
	}
	var text []byte
	for i := 0; i < len(file); i += 2 {
		r := rune(order.Uint16(file[i:]))
		if r == 0xFEFF && i > 0 && order.Uint16(file[i-2:]) > utf8.RuneSelf && bytes.Contains(file[i-2:i], []byte("\n")) {
			return "", broken // a UTF-16 file was joined to one of single bytes
		}
		if utf16.IsSurrogate(r) {
			if i += 2; i == len(file) {
				return "", broken
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(file[i:]))); r == utf8.RuneError {
				return "", broken
			}
		}
		text = utf8.AppendRune(text, r)
	}
	// `echo pattern >> file` leaves a last line of single bytes.
	if n := len(file); n >= 4 && file[n-1] == '\n' && file[n-2] != 0 && appended(file) {
		return "", broken
	}
	return string(text), nil
}

// appended reports whether all that follows the last NUL byte is UTF-8.
func appended(file []byte) bool {
	return utf8.Valid(file[bytes.LastIndexByte(file, 0)+1:])
}
