package index

import (
	"cmp"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/zeebo/xxh3"

	"github.com/yesterfs/yesterfs/index/internal/layers"
)

// Open reads the position of a published index. Call Load before any query.
func Open(path string) (*Index, error) {
	return OpenIn(folder(filepath.Dir(path)), filepath.Base(path))
}

// folder is Files for reading, in a folder of this machine.
type folder string

func (f folder) Open(name string) (layers.File, int64, error) {
	file, err := os.OpenFile(filepath.Join(string(f), name), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, 0, err
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		file.Close()
		return nil, 0, cmp.Or(err, corrupt("the index is not a regular file"))
	}
	return file, info.Size(), nil
}

func (folder) Put(string, []byte) error { return fs.ErrPermission }

func (folder) Remove(string) error { return fs.ErrPermission }

// Publish writes a draft as one file, syncs it, renames it to path and returns it
// loaded. The file has no air in it, so slack is unused. The draft is closed whatever happens.
func (x *Index) Publish(path string, at Position, slack int64) (*Index, error) {
	defer x.Close()
	f, err := os.CreateTemp(filepath.Dir(path), ".tmp-index-*")
	if err != nil {
		return nil, err
	}
	defer os.Remove(f.Name())
	// One run under sudo must not lock a user out of their index.
	if dir := new(syscall.Stat_t); os.Geteuid() == 0 && syscall.Stat(filepath.Dir(path), dir) == nil {
		_ = f.Chown(int(dir.Uid), int(dir.Gid)) // A filesystem without owners refuses.
	}
	sum := xxh3.New()
	manifest, err := x.db.SaveWhole(io.MultiWriter(f, sum))
	size, failed := f.Seek(0, io.SeekCurrent)
	if err = cmp.Or(err, failed); err == nil {
		err = endTop(f, sum, size, manifest, at)
	}
	if err = cmp.Or(err, f.Sync(), f.Close()); err != nil {
		return nil, err
	}
	published, err := Open(f.Name())
	if err != nil {
		return nil, err
	}
	if err := os.Rename(f.Name(), path); err != nil {
		published.Close()
		return nil, err
	}
	return published, nil
}
