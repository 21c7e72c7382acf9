package versions_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/versions"
)

// restoreTo restores the newest point, and returns the warnings by path.
func (tr *trail) restoreTo(dest string, opts versions.RestoreOptions) (versions.RestoreResult, map[string]error) {
	tr.Helper()
	warnings := map[string]error{}
	opts.Warn = func(w versions.Warning) { warnings[w.Path] = w.Err }
	result, err := tr.store.Restore(tr.Context(), tr.points[len(tr.points)-1].Number, dest, opts)
	tr.must(err)
	return result, warnings
}

// listing gives each path under dir, with a small file's content.
func (tr *trail) listing(dir string) string {
	var lines []string
	tr.must(filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err != nil || path == dir {
			return err
		}
		line := path[len(dir)+1:]
		if data, err := os.ReadFile(path); err == nil && len(data) < 20 {
			line += "=" + string(data)
		}
		lines = append(lines, line)
		return nil
	}))
	return strings.Join(lines, " ")
}

func (tr *trail) noise(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return string(data)
}

func TestRestoreOfSomePathsKeepsTheirPlaceAndTheirLinks(t *testing.T) {
	tr := newTrail(t)
	tr.write("a/first", "shared")
	tr.write("b/other", "other")
	tr.write("c/left", "left")
	tr.must(errors.Join(os.Link(tr.path("a/first"), tr.path("b/second")), os.Link(tr.path("a/first"), tr.path("c/d/third"))))
	point := tr.backup()

	var last versions.Progress
	dest := tr.dir + "/new/dest"
	result, _ := tr.restoreTo(dest, versions.RestoreOptions{
		Paths: []string{"b/other", "b/", tr.source + "/c/d/third"},
		Progress: func(p versions.Progress) {
			if p.Stage == "restoring" {
				last = p
			}
		},
	})
	tr.same("b b/other=other b/second=shared c c/d c/d/third=shared", tr.listing(dest))
	tr.same("{3 3 17 0 0 0 []} {restoring 3 3 17 17}", fmt.Sprint(result, last))
	second, err1 := os.Stat(dest + "/b/second")
	third, err2 := os.Stat(dest + "/c/d/third")
	if tr.must(errors.Join(err1, err2)); !os.SameFile(second, third) {
		t.Error("the two names are not one file")
	}

	_, err := tr.store.Restore(t.Context(), point.Number, tr.dir+"/unmade", versions.RestoreOptions{Paths: []string{"b", "typo"}})
	if _, made := os.Stat(tr.dir + "/unmade"); !errors.Is(err, fs.ErrNotExist) || made == nil {
		t.Errorf("an absent path gives %v, and the destination %v", err, made)
	}
}

func TestRestoreReplacesOnlyWhenToldTo(t *testing.T) {
	tr := newTrail(t)
	for _, name := range []string{"file", "folder/in", "was-empty", "was-full", "z-new"} {
		tr.write(name, "old")
	}
	tr.must(os.Link(tr.path("file"), tr.path("link")))
	tr.backup()
	tr.source = tr.dir + "/dest"
	for _, name := range []string{"file", "folder", "was-full/keep", "unrelated"} {
		tr.write(name, "mine")
	}
	tr.must(errors.Join(os.Mkdir(tr.path("was-empty"), 0o755), os.Link(tr.path("file"), tr.dir+"/elsewhere")))

	result, warnings := tr.restoreTo(tr.source, versions.RestoreOptions{})
	tr.same("file=mine folder=mine link=old unrelated=mine was-empty was-full was-full/keep=mine z-new=old", tr.listing(tr.source))
	if result.Existing != 4 || result.Failed != 0 || !errors.Is(warnings["file"], fs.ErrExist) || !errors.Is(warnings["folder"], fs.ErrExist) {
		t.Errorf("got %+v, %v", result, warnings)
	}

	result, warnings = tr.restoreTo(tr.source, versions.RestoreOptions{Overwrite: true})
	tr.same("file=old folder folder/in=old link=old unrelated=mine was-empty=old was-full was-full/keep=mine z-new=old", tr.listing(tr.source))
	if result.Failed != 1 || len(warnings) != 1 || warnings["was-full"] == nil {
		t.Errorf("got %+v, %v", result, warnings)
	}
	if data, err := os.ReadFile(tr.dir + "/elsewhere"); string(data) != "mine" {
		t.Errorf("a hard link from outside now holds %q, %v", data, err)
	}
}

func TestRestoreLeavesNoPartOfADamagedFile(t *testing.T) {
	tr := newTrail(t)
	tr.write("a-small", "fine")
	tr.write("z-small", "fine too")
	tr.backup()
	tr.write("large", tr.noise(3<<20))
	tr.backup()
	var largest string
	var data []byte
	tr.must(filepath.WalkDir(tr.location+"/packs", func(path string, _ fs.DirEntry, err error) error {
		if content, _ := os.ReadFile(path); len(content) > len(data) {
			largest, data = path, content
		}
		return err
	}))
	data[len(data)*3/4] ^= 1
	tr.must(errors.Join(os.RemoveAll(tr.location+"/parity"), os.Remove(largest), os.WriteFile(largest, data, 0o600)))

	tr.source = tr.dir + "/dest"
	result, warnings := tr.restoreTo(tr.source, versions.RestoreOptions{})
	tr.same("a-small=fine z-small=fine too", tr.listing(tr.source))
	if result.Damaged != 1 || result.Files != 2 || !errors.Is(warnings["large"], versions.ErrDamaged) {
		t.Errorf("got %+v, %v", result, warnings)
	}
	tr.write("large", "mine")
	tr.restoreTo(tr.source, versions.RestoreOptions{Overwrite: true})
	tr.same("a-small=fine large=mine z-small=fine too", tr.listing(tr.source))
}

func TestRestoreCancelledInTheMiddleOfAFileLeavesNothingOfIt(t *testing.T) {
	tr := newTrail(t)
	tr.write("large", strings.Repeat(tr.noise(1<<20), 20))
	point := tr.backup()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, err := tr.store.Restore(ctx, point.Number, tr.dir+"/dest", versions.RestoreOptions{Progress: func(p versions.Progress) {
		if p.Bytes > 0 {
			cancel()
		}
	}})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	tr.same("", tr.listing(tr.dir+"/dest"))
}

func TestRestoreKeepsOutOfTheStore(t *testing.T) {
	tr := newTrail(t)
	tr.write("config", "mine")
	tr.write("store/config", "mine")
	point := tr.backup()
	before := tr.listing(tr.location)
	tr.must(os.Symlink("store/packs", tr.dir+"/alias"))
	for dest, reason := range map[string]string{
		tr.location: "in the store", tr.location + "/new/deep": "in the store", tr.dir + "/alias": "in the store",
		tr.source + "/config": "not a folder", "": "is empty",
	} {
		_, err := tr.store.Restore(t.Context(), point.Number, dest, versions.RestoreOptions{Overwrite: true})
		if err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("%q gives %v", dest, err)
		}
	}
	if result, warnings := tr.restoreTo(tr.dir, versions.RestoreOptions{Overwrite: true}); result.Files != 1 || warnings["store"] == nil {
		t.Errorf("got %+v, %v", result, warnings)
	}
	tr.same(before, tr.listing(tr.location))
}

func TestRestoreFollowsTheDotsInItsDestinationAsTheKernelDoes(t *testing.T) {
	tr := newTrail(t)
	tr.write("file", "old")
	point := tr.backup()
	tr.must(errors.Join(os.Symlink("store/packs", tr.dir+"/alias"), os.MkdirAll(tr.dir+"/far/in", 0o700), os.Symlink("far/in", tr.dir+"/link")))
	before := tr.listing(tr.dir)
	for _, dest := range []string{"/absent/../store", "/alias/../new", "/absent/../far"} {
		if _, err := tr.store.Restore(t.Context(), point.Number, tr.dir+dest, versions.RestoreOptions{}); err == nil {
			t.Errorf("%s was accepted", dest)
		}
	}
	tr.same(before, tr.listing(tr.dir))
	tr.restoreTo(tr.dir+"/link/../made/./deep/", versions.RestoreOptions{})
	tr.same("in made made/deep made/deep/file=old", tr.listing(tr.dir+"/far"))
	if _, err := os.Lstat(tr.dir + "/made"); err == nil {
		t.Error("a folder was made beside the link")
	}
}

func TestRestoreOfAPathLeavesTheFoldersAboveItAlone(t *testing.T) {
	tr := newTrail(t)
	tr.write("above/wanted/file", "old")
	tr.backup()
	dirs := []string{tr.source, tr.path("above"), tr.path("above/wanted")}
	recorded, err := os.Stat(dirs[2])
	tr.must(err)
	for _, dir := range dirs {
		tr.must(os.Chmod(dir, 0o711))
	}
	tr.restoreTo(tr.source, versions.RestoreOptions{Paths: []string{"above/wanted"}, Overwrite: true})
	var modes []fs.FileMode
	for _, dir := range dirs {
		info, err := os.Stat(dir)
		tr.must(err)
		modes = append(modes, info.Mode().Perm())
	}
	if !slices.Equal(modes, []fs.FileMode{0o711, 0o711, recorded.Mode().Perm()}) {
		t.Errorf("the modes are %v", modes)
	}
}
