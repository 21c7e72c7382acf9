// Package model makes random histories for tests. A [Source] changes a real folder
// and a plain in-memory picture of it in step, and knows nothing of the store.
//
//	source := model.New(t, dir, seed, model.Shape{})
//	source.Change(5)
//	tree := source.Snapshot() // what a backup of dir must hold
package model

import (
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"syscall"
)

// File is what one name holds: a file, a folder, a symlink or a FIFO.
type File struct {
	Mode  uint32 // st_mode
	Data  string // or a symlink's target
	Xattr string // the value of XattrName, if it is not empty
	Mtime int64  // in nanoseconds
	Links int    // names of the file; 0 for a folder
	Life  int    // stays with it through edits and renames
}

// XattrName is the one extended attribute that files may have.
const XattrName = "user.note"

// Type returns the type bits of the mode.
func (f File) Type() uint32 { return f.Mode & syscall.S_IFMT }

// IsDir reports whether f is a folder.
func (f File) IsDir() bool { return f.Type() == syscall.S_IFDIR }

// IsRegular reports whether f is a regular file.
func (f File) IsRegular() bool { return f.Type() == syscall.S_IFREG }

func (f File) String() string {
	return fmt.Sprintf("{mode %o, %d bytes %08x, xattr %q, mtime %d, %d links}",
		f.Mode, len(f.Data), crc32.ChecksumIEEE([]byte(f.Data)), f.Xattr, f.Mtime, f.Links)
}

// Content is what tells two versions of a file apart.
type Content struct {
	Type uint32
	Data string
}

// Content returns f without its metadata.
func (f File) Content() Content { return Content{f.Type(), f.Data} }

// Tree is a source at one moment, by path. The source itself is ".".
type Tree map[string]File

// Paths returns every path that any of the trees holds, sorted.
func Paths(trees ...Tree) []string {
	all := Tree{}
	for _, tree := range trees {
		maps.Copy(all, tree)
	}
	return slices.Sorted(maps.Keys(all))
}

// Versions returns the history of a path in a run of trees: all that each file
// which has been there has held, under any name, until it left for the last time.
func Versions(trees []Tree, path string) map[Content]bool {
	versions, lives := map[Content]bool{}, map[int]bool{}
	for _, tree := range slices.Backward(trees) {
		if f, ok := tree[path]; ok && !f.IsDir() {
			lives[f.Life] = true
		}
		for _, f := range tree {
			if lives[f.Life] {
				versions[f.Content()] = true
			}
		}
	}
	return versions
}
