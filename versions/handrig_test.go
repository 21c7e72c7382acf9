package versions

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/model"
)

// handRig is a rig whose source the test writes itself.
type handRig struct{ *rig }

func newHandRig(t testing.TB) handRig {
	r := newRig(t, 1, model.Shape{})
	r.source.Dir = memoryDir(t) // without the model's first files
	return handRig{r}
}

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func (r handRig) put(name string, data []byte) {
	path := filepath.Join(r.source.Dir, name)
	r.must(os.MkdirAll(filepath.Dir(path), 0o755))
	r.must(os.WriteFile(path, data, 0o644))
}

func (r handRig) snap() BackupResult {
	r.t.Helper()
	result, err := Backup(r.ctx, r.source.Dir, r.location, r.opts, BackupOptions{})
	r.must(err)
	return result
}

// readRange reads part of a file at the top of a point.
func readRange(t testing.TB, s *Store, point uint64, name string, off int64, size int) ([]byte, error) {
	e, err := s.Lookup(t.Context(), point, RootID, name)
	if err != nil {
		return nil, err
	}
	f, err := s.OpenFile(t.Context(), &e)
	if err != nil {
		return nil, err
	}
	data := make([]byte, size)
	n, err := f.ReadAt(t.Context(), data, off)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return data[:n], err
}

func (r handRig) expect(point uint64, name string, want []byte) {
	r.t.Helper()
	r.with(func(s *Store) {
		r.t.Helper()
		got, err := readRange(r.t, s, point, name, 0, len(want)+1)
		if r.must(err); !bytes.Equal(got, want) {
			r.t.Fatalf("%s of point %d has the wrong bytes", name, point)
		}
	})
}
