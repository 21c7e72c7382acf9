package versions

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

func newEncryptedRig(t *testing.T) handRig {
	t.Parallel()
	r := newHandRig(t)
	r.encrypt = true
	r.create()
	r.put("letter", []byte("first"))
	r.snap()
	return r
}

func filesUnder(t *testing.T, dir string) map[string][]byte {
	files := map[string][]byte{}
	err := filepath.WalkDir(dir, func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			files[path[len(dir)+1:]], err = os.ReadFile(path)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}

func nothing(*Store) error { return nil }

func TestAnEncryptedStoreShowsNothing(t *testing.T) {
	r := newEncryptedRig(t)
	content := noise(1, 100)
	r.put("a-telling-name", content)
	r.snap()
	plainHash := seal.Plain().Hash(content)
	secrets := [][]byte{[]byte("a-telling-name"), content[:16], plainHash[:8], []byte(r.source.Dir)}
	r.with(func(s *Store) { keyed := s.repo.Keys.Hash(content); secrets = append(secrets, keyed[:8]) })
	for name, data := range filesUnder(t, r.location) {
		for _, secret := range secrets {
			if bytes.Contains(data, secret) || name == repo.IndexName {
				t.Errorf("%s shows %q", name, secret)
			}
		}
	}
	r.opts.CacheDir = memoryDir(t) // a new machine
	r.expect(2, "a-telling-name", content)
	indexes, _ := filepath.Glob(filepath.Join(r.opts.CacheDir, "*", repo.IndexName))
	if len(indexes) != 1 {
		t.Fatalf("the cache holds the indexes %v", indexes)
	}
	if info, err := os.Stat(indexes[0]); err != nil || info.Mode() != 0o600 {
		t.Errorf("the cached index is %v, %v", info, err)
	}
}

func TestANewPasswordRewritesOnlyTheConfig(t *testing.T) {
	r := newEncryptedRig(t)
	before := filesUnder(t, r.location)
	r.with(func(s *Store) { r.must(s.ChangePassword(r.ctx, []byte("new"))) })
	for name, data := range filesUnder(t, r.location) {
		if isConfig := name == repo.ConfigPaths[0] || name == repo.ConfigPaths[1]; name != "lock" && isConfig == bytes.Equal(data, before[name]) {
			t.Errorf("%s: only the configs should change, and both", name)
		}
	}
	if err := r.try(nothing); !errors.Is(err, ErrWrongPassword) || errors.Is(err, ErrDamaged) {
		t.Errorf("the old password gives %v", err)
	}
	r.opts.Password = func() ([]byte, error) { return []byte("new"), nil }
	r.expect(1, "letter", []byte("first"))
}

func TestRollbackAndReplacementAreNoticed(t *testing.T) {
	// Each case fills the emptied location, given a copy of the store from before its last backup.
	for name, replace := range map[string]func(r, stranger handRig, earlier string){
		"rolled back": func(r, _ handRig, earlier string) { r.must(os.CopyFS(r.location, os.DirFS(earlier))) },
		"forked": func(r, stranger handRig, earlier string) {
			r.must(os.CopyFS(r.location, os.DirFS(earlier)))
			for range 4 {
				stranger.snap()
			}
		},
		"plain":   func(_, stranger handRig, _ string) { stranger.snap() },
		"another": func(_, stranger handRig, _ string) { stranger.create() },
		"wiped":   func(_, _ handRig, _ string) {},
	} {
		t.Run(name, func(t *testing.T) {
			r := newEncryptedRig(t)
			earlier := r.fork(t).location
			r.put("letter", []byte("second"))
			r.snap()
			r.must(os.RemoveAll(r.location))
			stranger := *r.rig
			stranger.opts.CacheDir = memoryDir(t)
			replace(r, handRig{&stranger}, earlier)
			if _, err := Backup(r.ctx, r.source.Dir, r.location, r.opts, BackupOptions{}); !errors.Is(err, repo.ErrRolledBack) {
				t.Fatalf("the backup gives %v", err)
			}
			r.opts.AcceptRollback = true
			point := r.snap().Point
			r.opts.AcceptRollback = false
			r.expect(point.Number, "letter", []byte("second"))
		})
	}
}
