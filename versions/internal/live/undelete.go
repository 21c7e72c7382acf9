package live

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
)

// Undelete brings back, in its last version, whatever was deleted at or below the
// path after the point numbered since. That includes what has gone since the last
// backup. It overwrites nothing.
func (p *Path) Undelete(ctx context.Context, since uint64, opts Options) (Result, error) {
	var missing []catalog.Version
	folders := map[string]*index.Entry{}
	err := p.Catalog.Unmoved(ctx, p.Path, since, func(v catalog.Version) error {
		if v.IsDir() {
			folders[v.Path] = v.Entry
		}
		if !catalog.Below(v.Path, p.Path) || !errors.Is(unix.Lstat(p.onDisk(v.Path), new(unix.Stat_t)), unix.ENOENT) {
			return nil
		}
		if !p.leavesOut(v.Path, v.IsDir()) {
			missing = append(missing, v)
		} else if !v.IsDir() {
			opts.Skipped(v.Path, ErrExcluded)
		}
		return nil
	})
	if err != nil {
		return Result{}, err
	}
	moved, err := p.findMoved(ctx, missing)
	if err != nil {
		return Result{}, err
	}
	// A folder whose files were moved has been moved too, with its empty subfolders.
	movedFolders := map[string]bool{}
	for path := range moved {
		for ; path != ""; path = parentOf(path) {
			movedFolders[path] = true
		}
	}
	gone := map[string]bool{}
	missing = slices.DeleteFunc(missing, func(v catalog.Version) bool {
		if v.IsDir() {
			gone[v.Path] = movedFolders[v.Path] || gone[parentOf(v.Path)]
			return gone[v.Path]
		}
		if moved[v.Path] {
			opts.Skipped(v.Path, ErrMoved)
		}
		return moved[v.Path]
	})
	return p.putBack(ctx, missing, folders, opts)
}
