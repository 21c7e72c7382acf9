package catalog

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/ignore"
)

func (w *world) holds(path string, want ...string) {
	w.t.Helper()
	var got []string
	for _, item := range w.list(path, "") {
		got = append(got, fmt.Sprint(item.Name, " ", item.Entry.Size))
	}
	w.same("history/"+path, want, got)
}

func TestVersionNames(t *testing.T) {
	for name, want := range map[string]string{
		"report.odt": "report.P.odt", "Makefile": "Makefile.P", "a.b.c": "a.b.P.c", "log.1": "log.P.1",
		"src.tar.gz": "src.P.tar.gz", "SRC.TAR.XZ": "SRC.P.TAR.XZ", "tar.gz": "tar.P.gz", "src.tar": "src.P.tar",
		".bashrc": ".bashrc.P", ".config.json": ".config.P.json", "...": "....P", "end.": "end..P",
		"v1.2 final": "v1.2 final.P", "\xff.\xfe": "\xff.P.\xfe",
		strings.Repeat("n", 251) + ".txt": strings.Repeat("n", 249) + ".P.txt",
		strings.Repeat("é", 125) + ".txt": strings.Repeat("é", 124) + ".P.txt",
		"a." + strings.Repeat("x", 253):   "a." + strings.Repeat("x", 251) + ".P",
	} {
		stem, ext := splitName(name)
		if got := versionName(stem, "P", ext); got != want {
			t.Errorf("%q gives %q, want %q", name, got, want)
		}
	}
}

func FuzzVersionName(f *testing.F) {
	f.Add(".a.tar.gz")
	f.Add(strings.Repeat("日", 85))
	f.Fuzz(func(t *testing.T, name string) {
		stem, ext := splitName(name)
		got := versionName(stem, pointName(1)+"~2", ext)
		if len(got) > maxName || strings.HasPrefix(name, ".") && got[0] != '.' || !strings.HasSuffix(name, ext) || !strings.Contains(got, pointName(1)) ||
			utf8.ValidString(name) && !utf8.ValidString(got) {
			t.Errorf("%q gives %q", name, got)
		}
	})
}

func TestTwoContentsFromOnePointGetTwoNames(t *testing.T) {
	w := newWorld(t)
	w.write("log", 1)
	w.write("log.old", 2)
	w.backup()
	w.move("log", "log.old")
	w.backup()
	w.holds("log.old", "log.2009-07-01_000000.old 2", "log.2009-07-01_000000~2.old 1")
}

func TestAPathThatWasFileAndFolderHoldsBoth(t *testing.T) {
	w := newWorld(t)
	w.write("x", 1)
	w.backup()
	w.mkdir("x")
	w.write("x/a", 2)
	w.write("x/x.2009-07-01_000000", 3)
	w.backup()
	w.create("x", unix.S_IFLNK|0o777)
	w.change("x", func(s *index.State) { s.Target = "away" })
	w.backup()
	w.holds("x", "a 0", "x.2009-07-01_000000 0", "x.2009-07-01_000000~2 1", "x.2009-07-03_000000 4")
	w.holds("x/x.2009-07-01_000000", "x.2009-07-02_000000.2009-07-01_000000 3")
}

func TestOrdinaryFoldersStayOpenAndPrivateOnesShut(t *testing.T) {
	w := newWorld(t)
	for _, dir := range []string{"private", "listed", "public"} {
		w.mkdir(dir)
		w.write(dir+"/"+dir, 1)
	}
	w.change("private", func(s *index.State) { s.Mode &^= 0o077 })
	w.change("listed", func(s *index.State) { s.Xattrs = s.Xattrs.With("system.posix_acl_access", "?") })
	w.backup()
	w.move("private/private", "public/was-private")
	w.move("public/public", "public/renamed")
	w.backup()
	for path, want := range map[string]uint32{
		"": 0o555, "public": 0o555, "public/renamed": 0o555, "private": 0o500, "listed": 0o500, "public/was-private": 0o500,
	} {
		if item, err := New(w.x).Lookup(path); err != nil || item.Entry.Mode != unix.S_IFDIR|want {
			t.Errorf("history/%s: %+v, %v; want mode %o", path, item.Entry, err, want)
		}
	}
}

func TestScopeLosesNoMatch(t *testing.T) {
	for seed := range uint64(20) {
		w := randomWorld(t, seed)
		for _, glob := range []string{"a", "*.txt", "/a", "./a/", "a/*", "a/b/*.txt", "*/b", "A/B", "a/**", "**/d", "a/**/d", `\a/[bd]`, "a//b"} {
			for _, fold := range []bool{false, true} {
				matches, err := ignore.Glob(glob, fold)
				if err != nil {
					t.Fatal(err)
				}
				find := func(under string, depth int) (paths []string) {
					err := New(w.x).Find(t.Context(), Search{matches, under, depth}, func(m Match) bool {
						paths = append(paths, m.Path)
						return true
					})
					if err != nil {
						t.Fatal(err)
					}
					return paths
				}
				w.same(glob, find("", MaxDepth), find(Scope(glob, fold)))
			}
		}
	}
}

func TestAnIndexThatIsNoTreeIsCorrupt(t *testing.T) {
	folder := func(dir uint64, name string, id uint64) index.Entry {
		return index.Entry{Dir: dir, Name: name, From: 2, State: index.State{ID: id, Mode: unix.S_IFDIR | 0o755}}
	}
	ladder := []index.Entry{folder(index.RootID, "top", 2)} // it has 2^60 paths
	for id := uint64(2); id < 62; id++ {
		ladder = append(ladder, folder(id, "left", id+1), folder(id, "right", id+1))
	}
	for name, entries := range map[string][]index.Entry{
		"ladder": ladder,
		"loop":   {folder(index.RootID, "top", 2), folder(2, "in", 3), folder(3, "again", 2)},
	} {
		w := newWorld(t)
		w.backup()
		w.lastID, w.newest = 100, 2
		w.apply(&index.Change{Points: []index.Point{{Number: 2, Name: pointName(2)}}, Entries: entries})
		_, all := New(w.x).Changes(t.Context(), 0, 2)
		find := New(w.x).Find(t.Context(), Search{Matches: func(string) bool { return false }, Depth: MaxDepth}, nil)
		_, history := New(w.x).Events(map[string]string{"ladder": "top/left/left", "loop": "top/in"}[name])
		for _, err := range []error{all, find, history} {
			if !errors.Is(err, index.ErrCorrupt) {
				t.Errorf("%s: got %v", name, err)
			}
		}
	}

	w := newWorld(t)
	w.backup()
	w.lastID, w.newest = 100, 2
	w.apply(&index.Change{Points: []index.Point{{Number: 2, Name: pointName(2)}}, Entries: []index.Entry{folder(2, "a", 3), folder(3, "b", 2)}})
	if _, err := New(w.x).Changes(t.Context(), 1, 2); !errors.Is(err, index.ErrCorrupt) {
		t.Errorf("a loop that hangs on nothing: got %v", err)
	}
}

func TestPathsAsTheShellCompletesThem(t *testing.T) {
	top := t.TempDir()
	source := filepath.Join(top, "source")
	err := errors.Join(os.MkdirAll(source+"/docs", 0o755), os.Symlink("source", top+"/alias"),
		os.Symlink("docs", source+"/link"), os.Symlink("source/docs", top+"/shortcut"))
	if err != nil {
		t.Fatal(err)
	}
	w := newWorld(t)
	w.mkdir("docs")
	w.mkdir("docs/gone")
	for _, path := range []string{"a", "only-root", "link", "docs/a", "docs/gone/b"} {
		w.write(path, 1)
	}
	w.backup()
	w.newest++
	w.apply(&index.Change{Points: []index.Point{{Number: 2, Name: pointName(2), Source: source}}})
	for _, c := range [][3]string{
		{"/", "docs/a", "docs/a"}, {"/", "./docs//a/", "docs/a"}, {"/", "/docs/a", "docs/a"}, {"/", ".", ""},
		{"/", source, ""}, {"/", source + "/docs/gone/b", "docs/gone/b"}, {"/", "/source/a", "a"},
		{"/", top + "/alias/docs/gone/b", "docs/gone/b"}, {"/", source + "/link/a", "docs/a"}, {"/", top + "/alias/link", "link"},
		{"/", top + "/shortcut", "docs"}, {top, "source/a", "a"}, {top, "alias/docs/", "docs"},
		{source + "/docs", "a", "docs/a"}, {source + "/docs", "../a", "a"}, {source + "/docs", "only-root", "only-root"},
		{source + "/docs", ".", "docs"}, {top + "/shortcut", "gone/b", "docs/gone/b"}, {top + "/shortcut", "../a", "a"},
	} {
		t.Chdir(c[0])
		if got, err := New(w.x).Meaning(c[1]); err != nil || got != c[2] {
			t.Errorf("in %s, %q means %q, %v; want %q", c[0], c[1], got, err, c[2])
		}
	}
	t.Chdir(top)
	for _, text := range []string{"", "..", "../a", "absent", "a/a", source + "x/a"} {
		if got, err := New(w.x).Meaning(text); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%q means %q, %v", text, got, err)
		}
	}
}
