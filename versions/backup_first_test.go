package versions

import (
	"fmt"
	"maps"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// A first backup keeps its files in a packed form, in order of name, which these events disturb.
func TestAFirstBackupCopesWithFilesThatChangeAfterTheWalk(t *testing.T) {
	t.Parallel()
	r := newHandRig(t)
	want := map[string][]byte{}
	for i := range 300 {
		name := fmt.Sprintf("%03d", i)
		want[name] = []byte(name)
		r.put(name, want[name])
	}
	r.put("150 folder/file", nil)
	labelled := unix.Setxattr(r.path("010"), "user.note", []byte("x"), 0) == nil
	want["100"] = noise(1, 2<<20)
	delete(want, "200")
	result, err := Backup(r.ctx, r.source.Dir, r.location, r.opts, BackupOptions{Progress: func(p Progress) {
		if p.Stage == "reading" && p.Files == 0 && p.Bytes == 0 {
			r.put("100", want["100"])
			if err := os.Remove(r.path("200")); err != nil {
				t.Error(err)
			}
		}
	}})
	if r.must(err); len(result.Warnings) > 0 || result.New != 301 || result.Point.Files != 300 {
		t.Fatalf("the backup gives %+v", result)
	}
	r.with(func(s *Store) {
		ids := map[uint64]bool{}
		for name, e := range r.entriesOf(s, 1) {
			content, err := r.contentOf(s, &e)
			r.must(err)
			if hasNote := len(maps.Collect(e.Xattrs())) > 0; content.Data != string(want[name]) || ids[e.ID] || hasNote != (labelled && name == "010") {
				t.Errorf("%s is stored as %+v", name, e)
			}
			ids[e.ID] = true
		}
	})
	if result := r.snap(); result.BytesRead > 0 || result.New+result.Updated+result.Deleted > 0 {
		t.Errorf("the next backup gives %+v", result)
	}
	r.expectClean(2)
}

func TestAMovedFolderIsNotRead(t *testing.T) {
	t.Parallel()
	r := newHandRig(t)
	for i := range 100 {
		r.put(fmt.Sprint("photos/", i%10, "/", i), noise(byte(i), 100))
	}
	r.snap()
	r.must(os.Rename(r.path("photos"), r.path("pictures")))
	if result := r.snap(); result.BytesRead > 0 || result.Renamed != 1 {
		t.Errorf("the backup gives %+v", result)
	}
}
