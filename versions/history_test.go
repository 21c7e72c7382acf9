package versions_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/yesterfs/yesterfs/versions"
)

// trail is a real source that is changed and backed up, one day after another.
type trail struct {
	*testing.T
	dir, source, location string
	store                 *versions.Store
	points                []versions.Point
}

func newTrail(t *testing.T) *trail {
	dir := t.TempDir()
	tr := &trail{T: t, dir: dir, source: dir + "/source", location: dir + "/store"}
	tr.must(os.Mkdir(tr.source, 0o755))
	return tr
}

func (tr *trail) must(err error) {
	tr.Helper()
	if err != nil {
		tr.Fatal(err)
	}
}

func (tr *trail) path(name string) string {
	path := filepath.Join(tr.source, name)
	tr.must(os.MkdirAll(filepath.Dir(path), 0o755))
	return path
}

func (tr *trail) write(name, content string) {
	tr.must(os.WriteFile(tr.path(name), []byte(content), 0o644))
}

// save writes as careful editors do, which gives the file a new inode.
func (tr *trail) save(name, content string) {
	tr.write(name+".tmp", content)
	tr.move(name+".tmp", name)
}

func (tr *trail) move(from, to string) { tr.must(os.Rename(tr.path(from), tr.path(to))) }

func (tr *trail) swap(a, b string) {
	tr.move(a, "aside")
	tr.move(b, a)
	tr.move("aside", b)
}

func (tr *trail) remove(name string) { tr.must(os.RemoveAll(tr.path(name))) }

// renumber gives every file a new inode, as a restored disk has.
func (tr *trail) renumber() {
	tr.must(exec.Command("cp", "-a", tr.source, tr.source+".new").Run())
	tr.must(errors.Join(os.RemoveAll(tr.source), os.Rename(tr.source+".new", tr.source)))
}

func (tr *trail) backup() versions.Point {
	tr.Helper()
	opts := versions.Options{CacheDir: tr.dir + "/cache"}
	at := time.Date(2009, 7, 1+len(tr.points), 12, 0, 0, 0, time.UTC)
	result, err := versions.Backup(tr.Context(), tr.source, tr.location, opts, versions.BackupOptions{At: at, AllowEmpty: true})
	tr.must(err)
	if tr.store == nil {
		tr.store, err = versions.Open(tr.Context(), tr.location, opts)
		tr.must(err)
		tr.Cleanup(func() { tr.store.Close() })
	}
	_, err = tr.store.Refresh(tr.Context())
	tr.must(err)
	tr.points = append(tr.points, result.Point)
	return result.Point
}

func (tr *trail) line(c versions.Change) string {
	line := fmt.Sprintf("%c %s", c.Kind, c.Path)
	if c.Kind == versions.ChangeRenamed {
		line = fmt.Sprintf("R %s -> %s", c.OldPath, c.Path)
	}
	if c.Edited {
		line += "*"
	}
	return line
}

// lastChanges compares the last two points.
func (tr *trail) lastChanges() []versions.Change {
	changes, err := tr.store.Changes(tr.Context(), tr.points[len(tr.points)-2].Number, tr.points[len(tr.points)-1].Number)
	tr.must(err)
	return changes
}

// versionsAt reads each version in a folder of the history tree.
func (tr *trail) versionsAt(path string) map[string]string {
	contents := map[string]string{}
	tr.must(tr.store.ListHistory(tr.Context(), path, "", func(item *versions.HistoryItem) bool {
		if item.Point != 0 {
			file, err := tr.store.OpenFile(tr.Context(), &item.Entry)
			tr.must(err)
			data := make([]byte, item.Entry.Size)
			if _, err := file.ReadAt(tr.Context(), data, 0); !errors.Is(err, io.EOF) {
				tr.must(err)
			}
			contents[item.Name] = string(data)
		}
		return true
	}))
	return contents
}

func (tr *trail) same(want, got string) {
	tr.Helper()
	if want != got {
		tr.Errorf("got  %s\nwant %s", got, want)
	}
}

// trailText returns some lines that no other seed shares.
func trailText(seed uint64) string {
	r := rand.New(rand.NewPCG(seed, 0))
	var text strings.Builder
	for range 40 + r.IntN(40) {
		fmt.Fprintf(&text, "%x %x\n", r.Uint64(), r.Uint64())
	}
	return text.String()
}

func TestHistoryFollowsAFileFromBirthToDeletion(t *testing.T) {
	tr := newTrail(t)
	first, second := trailText(1), trailText(1)+"more\n"
	tr.write("drafts/note.txt", first)
	tr.write("drafts/other", trailText(2))
	tr.backup()
	tr.move("drafts/note.txt", "drafts/report.odt")
	tr.write("drafts/report.odt", second)
	tr.backup()
	tr.move("drafts", "final")
	tr.backup()
	tr.must(os.Chmod(tr.path("final/report.odt"), 0o600))
	tr.backup()
	tr.save("final/report.odt", first)
	tr.backup()
	tr.remove("final/report.odt")
	tr.backup()

	const v1, v2 = "report.2009-07-01_120000.odt", "report.2009-07-02_120000.odt"
	for path, want := range map[string][]string{
		tr.source + "/final/report.odt": {
			"01 N drafts/note.txt " + v1, "02 R drafts/note.txt -> drafts/report.odt* " + v2,
			"03 R drafts/report.odt -> final/report.odt " + v2, "04 U final/report.odt " + v2,
			"05 U final/report.odt* " + v1, "06 D final/report.odt ",
		},
		"drafts/note.txt": {"01 N drafts/note.txt note.2009-07-01_120000.txt", "02 R drafts/note.txt -> drafts/report.odt* "},
		"final/":          {"01 N drafts ", "03 R drafts -> final "},
	} {
		h, err := tr.store.History(t.Context(), path)
		tr.must(err)
		var got []string
		for _, e := range h.Events {
			got = append(got, fmt.Sprint(e.Point.Time.Format("02 "), tr.line(e.Change), " ", e.Version))
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%s (-want +got):\n%s", path, diff)
		}
	}
	if diff := cmp.Diff(map[string]string{v1: first, v2: second}, tr.versionsAt("final/report.odt")); diff != "" {
		t.Error(diff)
	}
	_, never := tr.store.History(t.Context(), "final/note.txt")
	_, absent := tr.store.LookupHistory(t.Context(), "drafts/note.txt/"+v2)
	if !errors.Is(never, fs.ErrNotExist) || !errors.Is(absent, fs.ErrNotExist) {
		t.Errorf("got %v and %v", never, absent)
	}
}

func TestFindGivesFirstAndLastSeen(t *testing.T) {
	tr := newTrail(t)
	tr.write("tax/Report.pdf", trailText(1))
	tr.backup()
	tr.write("tax/2009/report.pdf", trailText(2))
	tr.backup()
	tr.remove("tax/Report.pdf")
	tr.backup()
	const gone, there = "tax/Report.pdf 1-2 true;", "tax/2009/report.pdf 2-3 false;"
	for glob, want := range map[string]string{
		"*.pdf": there + gone, "report*": there, "-i report*": there + gone, "tax/*.pdf": gone,
		"tax/**/*.pdf": there + gone, "-i TAX/*.PDF": gone, tr.source + "/tax/*/*": there, "absent/*": "",
	} {
		var got string
		glob, fold := strings.CutPrefix(glob, "-i ")
		tr.must(tr.store.Find(t.Context(), glob, fold, func(m *versions.Match) bool {
			got += fmt.Sprintf("%s %d-%d %v;", m.Path, m.First.Time.Day(), m.Last.Time.Day(), m.Deleted)
			return true
		}))
		tr.same(want, got)
	}
	if err := tr.store.Find(t.Context(), "[a", false, nil); !errors.Is(err, versions.ErrBadArgument) {
		t.Errorf("a malformed pattern gives %v", err)
	}
}

// Every file has a text of its own, to which edits add. So its first line tells
// which file a version belongs to, whatever the backup took it for.
func TestRandomRenamesLoseNoHistoryAndInventNone(t *testing.T) {
	for seed := range uint64(20) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			tr, r := newTrail(t), rand.New(rand.NewPCG(seed, 1))
			var before map[string]string
			tr.backup()
			past := map[string][]string{}
			for range 6 {
				for range 1 + r.IntN(6) {
					tr.randomStep(r)
				}
				if r.IntN(4) == 0 {
					t.Log("renumber")
					tr.renumber()
				}
				t.Log("backup")
				tr.backup()
				now := tr.files()
				for path, text := range now {
					past[text[:32]] = append(past[text[:32]], text)
					held := map[string]bool{}
					for _, content := range tr.versionsAt(path) {
						held[content] = true
					}
					if slices.ContainsFunc(past[text[:32]], func(old string) bool { return !held[old] }) {
						t.Fatalf("history/%s lacks an earlier version; the changes are %v", path, tr.changeLog())
					}
				}
				for _, c := range tr.lastChanges() {
					if c.Kind == versions.ChangeRenamed && now[c.Path] != "" && before[c.OldPath][:32] != now[c.Path][:32] {
						t.Fatalf("%s joins two unrelated files", tr.line(c))
					}
				}
				before = now
			}
		})
	}
}

func (tr *trail) files() map[string]string {
	files := map[string]string{}
	tr.must(filepath.WalkDir(tr.source, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			var data []byte
			data, err = os.ReadFile(path)
			files[path[len(tr.source)+1:]] = string(data)
		}
		return err
	}))
	return files
}

// randomStep never gives a file and a folder the same name.
func (tr *trail) randomStep(r *rand.Rand) {
	files := tr.files()
	var paths []string
	for path := range files {
		paths = append(paths, path)
	}
	slices.Sort(paths)
	folder := func() string { return []string{"A", "B", "A/C", "B/D", "E"}[r.IntN(5)] }
	fresh := filepath.Join([]string{"", folder(), folder()}[r.IntN(3)], fmt.Sprint("f", r.IntN(6)))
	op := r.IntN(11)
	if len(paths) < 3 || op < 2 {
		tr.Log("new", fresh)
		tr.remove(fresh)
		tr.write(fresh, trailText(r.Uint64()))
		return
	}
	one, other := paths[r.IntN(len(paths))], paths[r.IntN(len(paths))]
	edited := files[one] + fmt.Sprintln(r.Uint64())
	switch from, to := filepath.Dir(one), folder(); {
	case op == 2:
		tr.Log("edit", one)
		tr.write(one, edited)
	case op == 3:
		tr.Log("save", one)
		tr.save(one, edited)
	case op == 4:
		tr.Log("remove", one)
		tr.remove(one)
	case op == 5 && one != other:
		tr.Log("swap", one, other)
		tr.swap(one, other)
	case op == 6 && one != fresh:
		tr.Log("rotate", one, fresh)
		tr.move(one, fresh)
		tr.write(one, trailText(r.Uint64()))
	case op < 9:
		tr.Log("move", one, fresh)
		tr.move(one, fresh)
	case from != "." && !strings.HasPrefix(to, from) && !strings.HasPrefix(from, to):
		tr.Log("move", from, to)
		tr.remove(to)
		tr.move(from, to)
	}
}
