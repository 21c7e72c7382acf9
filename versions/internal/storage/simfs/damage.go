package simfs

import (
	"io/fs"
	"path"
	"slices"
	"syscall"
)

// The methods in this file work behind the file system's back: they are not
// counted, never made to fail, and durable at once.

// Files returns the absolute paths of all files, sorted.
func (s *FS) Files() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	paths := s.root.files("")
	slices.Sort(paths)
	return paths
}

func (n *node) files(at string) []string {
	if n.entries == nil {
		return []string{at}
	}
	var paths []string
	for name, child := range n.entries {
		paths = append(paths, child.files(at+"/"+name)...)
	}
	return paths
}

// ReadFile returns a copy of a file's bytes.
func (s *FS) ReadFile(name string) (data []byte, err error) {
	err = s.withFile(name, func(n *node) error {
		data = slices.Clone(n.data)
		return nil
	})
	return data, err
}

// FlipBit inverts one bit of a file, counted from its start.
func (s *FS) FlipBit(name string, bit int64) error {
	return s.withFile(name, func(n *node) error {
		if bit < 0 || bit/8 >= int64(len(n.data)) {
			return syscall.EINVAL
		}
		n.data = slices.Clone(n.data)
		n.data[bit/8] ^= 1 << (bit % 8)
		n.synced = n.data
		return nil
	})
}

// Truncate cuts a file short.
func (s *FS) Truncate(name string, size int64) error {
	return s.withFile(name, func(n *node) error {
		if size < 0 || size > int64(len(n.data)) {
			return syscall.EINVAL
		}
		n.data = n.data[:size]
		n.synced = n.data
		return nil
	})
}

// Remove loses a file.
func (s *FS) Remove(name string) error {
	return s.withFile(name, func(n *node) error {
		parent, err := s.find(path.Dir(name))
		if err != nil {
			return err
		}
		base := path.Base(name)
		delete(parent.entries, base)
		delete(parent.durable, base)
		parent.pending = slices.DeleteFunc(parent.pending, func(c change) bool { return c.to == base })
		return nil
	})
}

func (s *FS) withFile(name string, do func(*node) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	n, err := s.find(name)
	switch {
	case err != nil:
	case n.entries != nil:
		err = syscall.EISDIR
	default:
		err = do(n)
	}
	if err != nil {
		return &fs.PathError{Op: "simfs", Path: name, Err: err}
	}
	return nil
}
