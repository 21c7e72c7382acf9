package layers

import (
	"io/fs"
	"os"
	"sync"
)

// scratch is Files whose files have no names on the disk, so that they go with the process.
type scratch struct {
	dir   string
	mu    sync.Mutex
	files map[string]*os.File
}

// Scratch returns a place in dir for the segments of a draft. Each can be opened once.
func Scratch(dir string) Files { return &scratch{dir: dir, files: map[string]*os.File{}} }

func unnamedFile(dir string) (*os.File, error) {
	f, err := os.CreateTemp(dir, ".tmp-index-*")
	if err == nil {
		_ = os.Remove(f.Name()) // where that fails, it is cleared away like any temporary file
	}
	return f, err
}

func (s *scratch) Put(name string, data []byte) error {
	f, err := unnamedFile(s.dir)
	if err != nil {
		return err
	}
	if _, err := f.Write(data); err != nil {
		f.Close()
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.files[name] = f
	return nil
}

func (s *scratch) Open(name string) (File, int64, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := s.files[name]
	if f == nil {
		return nil, 0, fs.ErrNotExist
	}
	delete(s.files, name)
	info, err := f.Stat()
	if err != nil {
		f.Close()
		return nil, 0, err
	}
	return f, info.Size(), nil
}

func (*scratch) Remove(string) error { return nil }
