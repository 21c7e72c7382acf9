package simfs

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"syscall"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

type handle struct {
	fs *FS
	*node
}

type (
	dir    handle
	reader handle
	writer handle
)

// OpenDir implements [storage.FS].
func (s *FS) OpenDir(path string, _ bool) (d storage.Dir, err error) {
	err = s.call(func() error {
		n, err := s.find(path)
		if err != nil {
			return err
		}
		if n.entries == nil {
			return syscall.ENOTDIR
		}
		d = dir{s, n}
		return nil
	})
	return d, err
}

func (d dir) file(name string) (*node, error) {
	n := d.entries[name]
	switch {
	case n == nil:
		return nil, syscall.ENOENT
	case n.entries != nil:
		return nil, syscall.EISDIR
	}
	return n, nil
}

func (d dir) Open(name string) (r storage.Reader, err error) {
	err = d.fs.call(func() error {
		n, err := d.file(name)
		if err == nil {
			r = reader{d.fs, n}
		}
		return err
	})
	return r, err
}

func (d dir) add(name string, n *node) error {
	return d.fs.call(func() error {
		if d.entries[name] != nil {
			return syscall.EEXIST
		}
		d.change(change{to: name, node: n})
		return nil
	})
}

func (d dir) Create(name string) (storage.Writer, error) {
	n := &node{modTime: time.Now()}
	if err := d.add(name, n); err != nil {
		return nil, err
	}
	return writer{d.fs, n}, nil
}

func (d dir) Mkdir(name string, _ bool) error { return d.add(name, newDir()) }

func (d dir) Rename(from, to string) error {
	return d.fs.call(func() error {
		if old := d.entries[to]; old != nil && old.entries != nil {
			return syscall.EISDIR
		}
		n, err := d.file(from)
		if err == nil {
			d.change(change{from, to, n})
		}
		return err
	})
}

func (d dir) Remove(name string) error { return d.Rename(name, "") }

func (d dir) List() (infos []storage.Info, err error) {
	err = d.fs.call(func() error {
		for _, name := range slices.Sorted(maps.Keys(d.entries)) {
			n := d.entries[name]
			infos = append(infos, storage.Info{Name: name, Size: int64(len(n.data)), ModTime: n.modTime})
		}
		return nil
	})
	return infos, err
}

func (dir) Crowded() bool { return false }

func (d dir) Sync() error {
	return d.fs.call(func() error {
		for _, c := range d.pending {
			c.apply(d.durable)
		}
		d.pending = nil
		return nil
	})
}

func (d dir) Lock(_ context.Context, holder string) (*storage.Lease, func(), error) {
	err := d.fs.call(func() error {
		if d.holder != nil {
			return &storage.LockedError{Holder: *d.holder}
		}
		d.holder = &holder
		return nil
	})
	if err != nil {
		return nil, nil, err
	}
	return nil, func() {
		d.fs.mu.Lock()
		defer d.fs.mu.Unlock()
		d.holder = nil
	}, nil
}

func (dir) Close() error { return nil }

func (r reader) ReadAt(p []byte, off int64) (n int, err error) {
	err = r.fs.call(func() error {
		n, err = bytes.NewReader(r.data).ReadAt(p, off)
		return err
	})
	return n, err
}

func (r reader) Size() (size int64, err error) {
	err = r.fs.call(func() error {
		size = int64(len(r.data))
		return nil
	})
	return size, err
}

func (reader) Close() error { return nil }

func (w writer) Write(p []byte) (int, error) {
	s := w.fs
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.count()
	if err != nil {
		p = p[:len(p)/2]
	}
	if s.quota >= 0 {
		if room := max(s.quota-s.root.size(), 0); int64(len(p)) > room {
			p, err = p[:room], syscall.ENOSPC
		}
	}
	w.data = slices.Concat(w.data, p)
	return len(p), err
}

func (w writer) Sync() error {
	return w.fs.call(func() error {
		w.synced = w.data
		return nil
	})
}

// Close can fail, as it does on network file systems.
func (w writer) Close() error { return w.fs.call(func() error { return nil }) }
