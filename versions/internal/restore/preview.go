package restore

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
)

// preview counts and reports what the run would do, and writes nothing.
func (r *run) preview() (Result, error) {
	if there, _ := splitExisting(r.Dest); r.store.holds(there) {
		return Result{}, errUnusable(r.Dest, errInStore)
	}
	if info, err := os.Stat(r.Dest); err == nil && !info.IsDir() {
		return Result{}, errUnusable(r.Dest, errDestNotFolder)
	}
	err := r.previewFolder(&folder{state: r.Wanted.entry.State}, r.Wanted, 0)
	return r.result(), err
}

func (r *run) previewFolder(dir *folder, wanted *Selection, depth int) error {
	return r.eachPart(dir, wanted, depth, func(e *index.Entry, wanted *Selection) error {
		var st unix.Stat_t
		path := dir.pathOf(e.Name)
		exists := !dir.fresh && unix.Lstat(r.Dest+"/"+path, &st) == nil
		isFolder := exists && st.Mode&unix.S_IFMT == unix.S_IFDIR
		var err error
		switch {
		case !exists:
		case e.IsDir() && r.store.is(&st):
			err = errInStore
		case e.IsDir() && isFolder:
		case e.IsDir() && !r.Overwrite:
			err = errNotFolder
		case !r.Overwrite:
			err = errExists
		case isFolder && !isEmpty(r.Dest+"/"+path):
			err = errFullFolder
		default:
			err = r.replacing(dir, e.Name)
		}
		switch {
		case err != nil:
			r.fail(dir, e, err)
		case !e.IsDir():
			r.restored(dir, e)
		default:
			r.folders.Add(1)
			return r.previewFolder(&folder{parent: dir, name: e.Name, state: e.State, fresh: !isFolder}, wanted, depth+1)
		}
		return nil
	})
}
