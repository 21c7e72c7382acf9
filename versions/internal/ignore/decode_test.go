package ignore

import (
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func utf16Of(text string, order unicode.Endianness) string {
	s, _ := unicode.UTF16(order, unicode.IgnoreBOM).NewEncoder().String(text)
	return s
}

func TestDecodeAsPeopleSave(t *testing.T) {
	for _, want := range [][]string{{"build/", "/tmp", "*.o", "!keep.o", `a\ `, "Résumé 😀"}, {"一下", "写真"}, {"*.o"}} {
		for _, end := range []string{"\n", "\r\n", "\r", "  \r\n\r\n \t\n# note\n"} {
			for _, text := range []string{strings.Join(want, end), strings.Join(want, end) + end} {
				for _, text := range []string{text, bom + text} {
					for _, file := range []string{text, utf16Of(text, unicode.LittleEndian), utf16Of(text, unicode.BigEndian)} {
						if got, err := Decode([]byte(file)); err != nil || !slices.Equal(got, want) {
							t.Errorf("Decode(%q) = %q, %v", file, got, err)
						}
					}
				}
			}
		}
	}
	if got, err := Decode([]byte("caf\xe9\n" + bom + "b\n")); err != nil || !slices.Equal(got, []string{"caf\xe9", "b"}) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestDecodeRefuses(t *testing.T) {
	wide := utf16Of(bom+"*.o\r\n", unicode.LittleEndian)
	for _, c := range [][2]string{
		{"one\x00two\x00", "not clearly UTF-16"},
		{"\xff\xfe\x00\x00a\x00\x00\x00", "UTF-32"},
		{wide + "*.ab\n", "mixes encodings"},
		{wide + "*.a\n", "mixes encodings"},
		{"*.a\n" + wide, "UTF-8"},
		{wide + "\x00\xd8", "cut short"},
		{strings.Repeat("a\n", MaxFile/2+1), "8 MiB"},
		{"a\n" + strings.Repeat("a", MaxPattern+1), "line 2"},
	} {
		if got, err := Decode([]byte(c[0])); err == nil || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("Decode(%.40q) = %.20q, %v; want an error with %q", c[0], got, err, c[1])
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte(bom + "a \r\n#b\n"))
	f.Add([]byte(utf16Of("a\n😀", unicode.BigEndian)))
	f.Fuzz(func(t *testing.T, file []byte) {
		lines, err := Decode(file)
		if err != nil {
			return
		}
		again, err := Decode([]byte("\n" + strings.Join(lines, "\n")))
		if err != nil || !slices.Equal(lines, again) {
			t.Fatalf("%q saved cleanly gives %q, %v", lines, again, err)
		}
	})
}
