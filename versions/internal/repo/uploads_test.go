package repo

import (
	"bytes"
	"os"
	"slices"
	"testing"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/repo/cache"
)

// Whatever a killed writer has left in the file, the next one's notes can be read.
func FuzzUploads(f *testing.F) {
	c := cache.New(f.TempDir(), "store")
	note := func(id uint64) {
		var u uploads
		u.begin(c)
		defer u.close()
		u.note(new(pack.NewWritten(index.Pack{ID: id}, nil)))
	}
	note(1)
	whole, err := c.Read(uploadsName)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(whole)
	f.Add(slices.Concat(whole, whole[:20]))
	f.Add(bytes.Repeat([]byte{0xff}, 40))
	f.Fuzz(func(t *testing.T, left []byte) {
		if err := os.WriteFile(c.Path(uploadsName), left, 0o600); err != nil {
			t.Fatal(err)
		}
		note(7)
		var last uint64
		(&Writer{Repo: &Repo{cache: c}}).EachUpload(func(p index.Pack, _ []index.Chunk) { last = p.ID })
		if last != 7 {
			t.Errorf("the last note is of pack %d", last)
		}
	})
}
