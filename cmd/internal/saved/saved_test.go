package saved

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding/unicode"
)

const clean = `source = "/home/ann/Documents"
store = "/media/drive/büro"
mount-point = "/home/ann/Backups"
exclude = ["*.tmp"]
keep-daily = 30
`

var withoutPlaces = cmpopts.IgnoreFields(Setting{}, "File", "Line")

func decoded(content string) *Backup {
	b := &Backup{Name: "home", File: "home.toml"}
	b.Err = b.decode([]byte(content))
	return b
}

func TestFileAsPeopleSaveIt(t *testing.T) {
	t.Setenv("HOME", "/home/ann")
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, mark).NewEncoder().String(clean)
		return text
	}
	for name, content := range map[string]string{
		"BOM":           "\ufeff" + clean,
		"CRLF":          strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":            strings.ReplaceAll(clean, "\n", "\r"),
		"UTF-16LE":      utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":      utf16(unicode.BigEndian, unicode.UseBOM),
		"bare UTF-16LE": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"bare UTF-16BE": utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"home":          strings.NewReplacer("/home/ann/D", "~/D", "/home/ann/Backups", "$HOME/Backups/").Replace(clean),
		"keys":          strings.NewReplacer("source", "SOURCE", "keep-daily", "Keep_Daily").Replace(clean),
		"values":        strings.NewReplacer(`["*.tmp"]`, `'*.tmp'`, "30", `" 30"`).Replace(clean),
	} {
		got := decoded(content)
		if diff := cmp.Diff(decoded(clean).Settings, got.Settings); got.Err != nil || diff != "" || len(got.Settings) != 5 {
			t.Errorf("%s: %v\n%s", name, got.Err, diff)
		}
	}
}

func TestPathGetsTheSpellingThatExists(t *testing.T) {
	dir := t.TempDir()
	want := filepath.Join(dir, "b\u00fcro", "cafe\u0301")
	if err := os.MkdirAll(want, 0o700); err != nil {
		t.Fatal(err)
	}
	if got := decoded("store = '" + dir + "/bu\u0308ro/caf\u00e9/new'").Store(); got != want+"/new" {
		t.Errorf("got %+q, want %+q", got, want+"/new")
	}
}

func TestFaultsNameTheirLine(t *testing.T) {
	for added, want := range map[string]string{
		`exlude-from = "/x"`:                    `line 6: unknown key "exlude-from"; did you mean "exclude-from"?`,
		`colour = 1`:                            `line 6: unknown key "colour"; the keys are source, `,
		`password = "x"`:                        "line 6: a password is never saved",
		`Keep_daily = 3`:                        "line 6: keep-daily is already set in line 5",
		`keep-last = [1]`:                       "line 6: keep-last: give one value",
		`trust-mtime = "perhaps"`:               `line 6: trust-mtime: "perhaps" is neither true nor false`,
		`checkpoint = false`:                    "line 6: checkpoint: false is not a value",
		`password-file = "secret"`:              "line 6: password-file: \"secret\" would depend on the working folder",
		"only = [\n'a',\n{ b = 1 }]":            "line 8: only: give a value in quotes",
		"\nschedule = daily":                    "line 7: ",
		"before = 'caf\xe9'":                    "line 6: this is not UTF-8",
		"before = “true”":                       "line 6: U+201C '“' stands outside of quotes",
		"before =\u00a0'true'":                  "line 6: U+00A0 stands outside of quotes",
		"[keep]":                                `line 6: unknown table "keep"`,
		"[[copy]]\nexclude = 'a'":               "line 7: exclude is not a setting of a copy",
		"[[copy]]\nkeep-last = 1":               "without the line store",
		`environment = ["AWS_SESSION_TOKEN=x"]`: "line 6: environment: AWS_SESSION_TOKEN is a secret",
		`environment = ["AWS_REGION"]`:          "line 6: environment: \"AWS_REGION\" is not NAME=value",
	} {
		if b := decoded(clean + added); b.Err == nil || !strings.Contains(b.Err.Error(), want) {
			t.Errorf("%s: got %v, want %s", added, b.Err, want)
		}
	}
	if b := decoded("slip = 1\n" + clean); b.Err == nil || b.Store() == "" {
		t.Errorf("a bad key hides the store: %+v", b)
	}
}

func FuzzValuesSurviveTheFile(f *testing.F) {
	for _, value := range []string{"*.tmp", `a "b" \c`, `it's "x"`, "two\nlines\r\t\x7f\u202e\ufeff", "\xfe\xff", "010", "\ufffd"} {
		f.Add(value)
	}
	f.Fuzz(func(t *testing.T, value string) {
		if value == "" || strings.Contains(value, "\x00") {
			t.Skip()
		}
		want := &Backup{Name: "home", Copies: []Settings{{{Key: "store", Value: "host:b"}, {Key: "keep-last", Value: "3"}}}}
		for _, pair := range [][2]string{
			{"source", "/a"}, {"store", "/b"}, {"mount-point", "/c"},
			{"exclude-from", "/first"}, {"exclude", value}, {"exclude-from", "/later"}, {"exclude", "!x"}, {"before", value},
		} {
			want.Settings = append(want.Settings, Setting{Key: pair[0], Value: pair[1]})
		}
		file := want.encode(nil)
		got := decoded(string(file))
		if diff := cmp.Diff(want.Settings, got.Settings, withoutPlaces) + cmp.Diff(want.Copies, got.Copies, withoutPlaces); got.Err != nil || diff != "" {
			t.Errorf("%v\n%s\n%s", got.Err, diff, file)
		}
		if err := toml.Unmarshal(file, new(struct{})); err != nil {
			t.Errorf("other programs cannot read it: %v\n%s", err, file)
		}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add(clean + "only = ['a', { base64 = '/g==' }]\n[[copy]]\nstore = 'h:p'\n")
	f.Fuzz(func(t *testing.T, content string) {
		if b := decoded(content); b.Err == nil && (!filepath.IsAbs(b.Source()) || b.Store() == "") {
			t.Errorf("accepted %+v", b)
		}
	})
}

func TestRewrittenFileKeepsTheUsersComments(t *testing.T) {
	written := string(decoded(clean).encode(nil))
	old := decoded(strings.NewReplacer(`["*.tmp"]`, "[\n# one\n# two\n'*.tmp', # three\n] # four", "keep-daily", "# five\nkeep-daily").Replace(written) + "# six")
	want := strings.NewReplacer("exclude =", "# four\n# one\n# two\n# three\nexclude =", "keep-daily", "# five\nkeep-daily").Replace(written) + "# six\n"
	if diff := cmp.Diff(want, string(old.encode(old.userComments()))); old.Err != nil || diff != "" {
		t.Error(old.Err, diff)
	}
}

func TestFileThatOthersCanWriteIsRefused(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "home.toml")
	expect := func(want string, step error) {
		t.Helper()
		b := Read(file)
		if step != nil || (b.Err == nil) != (want == "") || b.Err != nil && (!strings.Contains(b.Err.Error(), want) || b.Settings != nil) {
			t.Errorf("got %+v after %v, want %q", b, step, want)
		}
	}
	expect("", os.WriteFile(file, []byte(clean), 0o644))
	expect("other users can write it", os.Chmod(file, 0o664))
	expect("other users can write it", os.Chmod(file, 0o646))
	expect("", os.Chmod(file, 0o600))
	expect("write its folder", os.Chmod(dir, 0o777))
	expect("", os.Chmod(dir, 0o700))
	if os.Geteuid() == 0 {
		expect("another user owns it", os.Chown(file, 65534, 65534))
	}
}

func TestNameComesFromTheStore(t *testing.T) {
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	taken, err := New("taken", false)
	if err != nil || taken.Save(nil) != nil {
		t.Fatal(err)
	}
	for store, want := range map[string]string{
		"/media/drive/documents": "documents", "host:Büro": "Büro", "s3://bucket/a/b/": "b", "host:": "backup",
		"/x/.my $files": "my-files", "/x/\xfe": "backup", "/x/taken": "taken-2",
	} {
		if got := NameFor(store); got != want || CheckName(got) != nil {
			t.Errorf("%q is named %q, want %q", store, got, want)
		}
	}
}
