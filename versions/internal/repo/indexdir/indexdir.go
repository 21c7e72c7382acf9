// Package indexdir keeps the files of an index in a folder: a store's, or its
// cache. They reach the disk the way all files of a store do.
package indexdir

import (
	"context"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"slices"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Name is the index's top file, which names the others.
const Name = "index.db"

// Dir is an index.Files. Its calls are short, and are not cancelled.
type Dir struct {
	folder func(write bool) (*storage.Folder, error)
}

// New returns the index's place in the folder that a function gives.
func New(folder func(write bool) (*storage.Folder, error)) *Dir { return &Dir{folder} }

// Open implements index.Files.
func (d *Dir) Open(name string) (interface {
	io.ReaderAt
	io.Closer
}, int64, error) {
	folder, err := d.folder(false)
	if err != nil {
		return nil, 0, err
	}
	return folder.Open(context.Background(), name)
}

// Put implements index.Files.
func (d *Dir) Put(name string, data []byte) error {
	folder, err := d.folder(true)
	if err != nil {
		return err
	}
	return folder.Put(context.Background(), name, data)
}

// Remove implements index.Files.
func (d *Dir) Remove(name string) error {
	folder, err := d.folder(false)
	if err != nil {
		return nil // then there is no file
	}
	return folder.Delete(context.Background(), name)
}

// Index opens the index. A nil Dir has none.
func (d *Dir) Index() (*index.Index, error) {
	if d == nil {
		return nil, fs.ErrNotExist
	}
	x, err := index.OpenIn(d, Name)
	if errors.Is(err, fs.ErrNotExist) { // a writer may just have replaced it, and deleted what it named
		return index.OpenIn(d, Name)
	}
	return x, err
}

// Save publishes a draft, and deletes the files that it does not need. The draft
// is closed whatever happens.
func (d *Dir) Save(draft *index.Index, at index.Position) (*index.Index, error) {
	x, err := draft.Save(d, Name, at)
	if err != nil {
		_ = d.sweep(nil) // on a full disk, the segments that did fit must not keep their room
		return nil, err
	}
	_ = d.sweep(x.Segments()) // failing that, the next save tries again
	return x, nil
}

// sweep deletes the segments but for some, and for those that Name needs. A reader that has one open goes on
// reading it, and a draft that has one puts it back when it is saved.
func (d *Dir) sweep(keep []string) error {
	folder, err := d.folder(false)
	if err != nil {
		return nil // then there are no files
	}
	files, err := folder.List(context.Background(), index.SegmentDir)
	files = slices.DeleteFunc(files, func(f storage.Info) bool {
		_, kept := slices.BinarySearch(keep, index.SegmentDir+"/"+f.Name)
		return kept || !isSegment(f.Name)
	})
	if len(files) == 0 {
		return err
	}
	if x, err := d.Index(); err == nil { // in a cache, another process may have saved since
		keep = x.Segments()
		x.Close()
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, f := range files {
		if name := index.SegmentDir + "/" + f.Name; !slices.Contains(keep, name) {
			err = errors.Join(err, d.Remove(name))
		}
	}
	return err
}

// Clear deletes the index. A nil Dir has none.
func (d *Dir) Clear() error {
	if d == nil {
		return nil
	}
	return errors.Join(d.Remove(Name), d.sweep(nil))
}

// isSegment tells a segment's name, 32 hexadecimal digits, from that of a file which yesterfs did not make.
func isSegment(name string) bool {
	id, err := hex.DecodeString(name)
	return err == nil && len(id) == 16
}
