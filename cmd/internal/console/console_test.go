package console

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

func TestEscape(t *testing.T) {
	for name, want := range map[string]string{
		"Grüße 日本 \ufffd.txt": "Grüße 日本 \ufffd.txt",
		"a\nb\tc\r":           `a\nb\tc\r`,
		"\x1b]0;title\a\x7f":  `\x1b]0;title\x07\x7f`,
		"\xfe\xff":            `\xfe\xff`,
		"\u009b2J":            `\u009b2J`,
		"photo\u202egpj.exe":  `photo\u202egpj.exe`,
	} {
		if got := Escape(name); got != want {
			t.Errorf("Escape(%q) = %s, want %s", name, got, want)
		}
	}
}

func FuzzEscape(f *testing.F) {
	f.Add("a\x1b\xff\u202e")
	f.Fuzz(func(t *testing.T, name string) {
		if got := Escape(name); !utf8.ValidString(got) || strings.ContainsFunc(got, unsafe) {
			t.Errorf("Escape(%q) = %q", name, got)
		}
	})
}

func TestNamesKeepTheirBytesOnlyInPipedResults(t *testing.T) {
	var stdout, stderr strings.Builder
	ui := New(&stdout, &stderr)
	ui.Colorf(Red, "N %s", "\x1b\xfe")
	ui.Warnf("skipped %s", "\x1b\n")
	ui.Error(errors.New("cannot read a\nyesterfs: \x1b"))
	if want := "N \x1b\xfe\n"; stdout.String() != want {
		t.Errorf("stdout is %q, want %q", stdout.String(), want)
	}
	if want := "warning: skipped \\x1b\\n\nyesterfs: cannot read a\n  yesterfs: \\x1b\n"; stderr.String() != want {
		t.Errorf("stderr is %q, want %q", stderr.String(), want)
	}
}

func TestJSONIsSafeToShowAndMeansTheSame(t *testing.T) {
	const name = "<a>\x7f\u009b\u202e\n"
	var stdout strings.Builder
	ui := New(&stdout, &stdout)
	if err := errors.Join(JSON(ui, name), ui.Flush()); err != nil {
		t.Fatal(err)
	}
	if want := `"<a>\u007f\u009b\u202e\n"` + "\n"; stdout.String() != want {
		t.Errorf("got %q, want %q", stdout.String(), want)
	}
	var back string
	if err := json.Unmarshal([]byte(stdout.String()), &back); err != nil || back != name {
		t.Errorf("read back %q, %v", back, err)
	}
}

func TestProgressLine(t *testing.T) {
	var m meter
	start := time.Unix(0, 0)
	for second, step := range []struct {
		work Work
		want string
	}{
		{Work{}, ""},
		{Work{Doing: "scanning"}, "scanning..."},
		{Work{Doing: "scanning", Files: 1200}, "scanning: 1,200 files"},
		{Work{"reading", 0, 1200, 0, 100e6}, "reading: 0/1,200 files, 0 B/100 MB"},
		{Work{"reading", 300, 1200, 30e6, 100e6}, "reading: 300/1,200 files, 30 MB/100 MB, 30 MB/s, 3s left"},
		{Work{"reading", 1300, 1200, 120e6, 100e6}, "reading: 1,300 files, 120 MB, 60 MB/s"},
	} {
		if got := m.line(start.Add(time.Duration(second)*time.Second), step.work); got != step.want {
			t.Errorf("got %q, want %q", got, step.want)
		}
	}
}
