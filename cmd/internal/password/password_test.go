package password

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFileGivesTheSamePasswordHoweverItWasSaved(t *testing.T) {
	for name, saved := range map[string]string{
		"bare":         "pä ß",
		"newline":      "pä ß\n",
		"CRLF":         "pä ß\r\n",
		"blank lines":  "pä ß\n\n\n",
		"BOM and CRLF": "\ufeffpä ß\r\n",
		"decomposed":   "pa\u0308 ß",
		"UTF-16LE":     "\xff\xfep\x00\xe4\x00 \x00\xdf\x00\r\x00\n\x00",
		"UTF-16BE":     "\xfe\xff\x00p\x00\xe4\x00 \x00\xdf",
	} {
		path := filepath.Join(t.TempDir(), "password")
		if err := os.WriteFile(path, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := FromFile(path); err != nil || string(got) != "pä ß" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestEveryOtherByteCounts(t *testing.T) {
	for _, secret := range []string{" spaces ", "two\nlines", "\x00\x80\xff", "\xff\xfe\x00\xd8x", "\xff\xfeodd"} {
		if got, err := decode([]byte(secret), "test"); err != nil || string(got) != secret {
			t.Errorf("%q became %q, %v", secret, got, err)
		}
		if Oddity([]byte(secret)) == "" {
			t.Errorf("%q passes for ordinary", secret)
		}
	}
}

func TestBadSourcesAreNamed(t *testing.T) {
	command := func(line string) error { _, err := FromCommand(t.Context(), line); return err }
	file := func(path string) error { _, err := FromFile(path); return err }
	for _, c := range []struct {
		err  error
		want string
	}{
		{file("/dev/null"), "is empty"},
		{file("/dev/zero"), "too long"},
		{file(t.TempDir()), "is a directory"},
		{command("echo"), "is empty"},
		{command("echo secret; exit 7"), "exit status 7"},
		{command("yes 2>/dev/null"), "too long"},
	} {
		if c.err == nil || !strings.Contains(c.err.Error(), c.want) {
			t.Errorf("got %v, want %q in it", c.err, c.want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfep\x00\n\x00"))
	f.Add([]byte("\ufeffsecret\r\n"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		got, err := decode(raw, "test")
		if err == nil && (len(got) == 0 || bytes.HasSuffix(got, []byte("\n"))) {
			t.Errorf("%q became %q", raw, got)
		}
	})
}
