package restore

import (
	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/versions/internal/eintr"
)

// linkGroup is where a hard-linked file has been written, if it has.
type linkGroup struct {
	dir  *folder
	name string
}

// addLinks gives hard-linked files their other names. Where a file's first name
// was not restored, or a link cannot be made, the next name gets the data.
func (r *run) addLinks(root *folder) {
	from, to := cursor{root: root}, cursor{root: root}
	defer from.close()
	defer to.close()
	w := writer{run: r}
	for i := 0; i < len(r.later) && r.ctx.Err() == nil; i++ {
		t := &r.later[i]
		w.metered = 0
		dir, err := to.open(t.dir)
		if err != nil {
			w.done(t, err)
			continue
		}
		if t.links.dir != nil {
			err := w.link(t, dir, &from)
			if !isAny(err, unix.EPERM, unix.EOPNOTSUPP, unix.ENOSYS, unix.EXDEV, unix.EMLINK) {
				w.done(t, err)
				continue
			}
			r.unset(hardLinks, err)
		}
		w.restore(t, dir)
	}
}

func (w *writer) link(t *task, dir int, from *cursor) error {
	s, err := w.claim(t, dir)
	if err != nil {
		return err
	}
	source, err := from.open(t.links.dir)
	if err != nil {
		return err
	}
	if s.taken && t.entry.IsFile() {
		if err := syncAt(source, t.links.name); err != nil {
			return err
		}
	}
	return s.link(func(name string) error {
		err := eintr.Retry(func() error { return unix.Linkat(source, t.links.name, dir, name, 0) })
		if isAny(err, unix.EIO) { // rclone refuses links so; a real fault will show in the copy
			return unix.EOPNOTSUPP
		}
		return err
	})
}
