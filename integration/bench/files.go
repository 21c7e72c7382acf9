package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"
)

const blockSize = 256 << 10

var blockPairs = sync.Pool{New: func() any { return new([2][blockSize]byte) }}

// discard removes something that the benchmark made.
func discard(path string) {
	if err := os.RemoveAll(path); err != nil {
		log.Print(err)
	}
}

// eachBlock reads two files side by side. For each block of want it calls visit
// with that block, the same range of got (shorter if got ends) and the offset.
func eachBlock(want string, got *os.File, visit func(want, got []byte, off int64) error) (size int64, err error) {
	f, err := os.Open(want)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	pair := blockPairs.Get().(*[2][blockSize]byte)
	defer blockPairs.Put(pair)
	for {
		n, err := f.ReadAt(pair[0][:], size)
		m, gotErr := got.ReadAt(pair[1][:n], size)
		if failed := errors.Join(unlessEOF(err), unlessEOF(gotErr)); failed != nil {
			return size, failed
		}
		if err := visit(pair[0][:n], pair[1][:m], size); err != nil {
			return size, err
		}
		if size += int64(n); n < blockSize {
			return size, nil
		}
	}
}

func unlessEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// updateFile makes dest equal to src, writing only the blocks that differ.
func updateFile(src, dest string) error {
	f, err := os.OpenFile(dest, os.O_RDWR|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	size, err := eachBlock(src, f, func(want, got []byte, off int64) (err error) {
		if !bytes.Equal(want, got) {
			_, err = f.WriteAt(want, off)
		}
		return err
	})
	return errors.Join(err, f.Truncate(size), f.Close())
}

func compareFiles(want, got string) error {
	f, err := os.Open(got)
	if err != nil {
		return err
	}
	defer f.Close()
	size, err := eachBlock(want, f, func(a, b []byte, off int64) error {
		if !bytes.Equal(a, b) {
			return fmt.Errorf("%s differs from %s after offset %d", got, want, off)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if n, _ := f.ReadAt(make([]byte, 1), size); n > 0 {
		return fmt.Errorf("%s is longer than %s", got, want)
	}
	return nil
}

// compareTrees checks that two folders hold the same names, types, bytes and
// link targets.
func compareTrees(want, got string) error {
	wantEntries, err := os.ReadDir(want)
	if err != nil {
		return err
	}
	gotEntries, err := os.ReadDir(got)
	if err != nil {
		return err
	}
	if !slices.EqualFunc(wantEntries, gotEntries, func(a, b fs.DirEntry) bool {
		return a.Name() == b.Name() && a.Type() == b.Type()
	}) {
		return fmt.Errorf("%s and %s hold different entries", got, want)
	}
	var group errgroup.Group
	group.SetLimit(2)
	for _, entry := range wantEntries {
		compare := compareFiles
		if entry.IsDir() {
			compare = compareTrees
		} else if entry.Type() == fs.ModeSymlink {
			compare = compareLinks
		}
		group.Go(func() error { return compare(filepath.Join(want, entry.Name()), filepath.Join(got, entry.Name())) })
	}
	return group.Wait()
}

func compareLinks(want, got string) error {
	a, wantErr := os.Readlink(want)
	b, gotErr := os.Readlink(got)
	if err := errors.Join(wantErr, gotErr); err != nil {
		return err
	}
	if a != b {
		return fmt.Errorf("%s points to %s, not %s", got, b, a)
	}
	return nil
}

// eachEntry calls visit for everything below root, with its path from there.
func eachEntry(root string, visit func(rel string, entry fs.DirEntry) error) error {
	return fs.WalkDir(os.DirFS(root), ".", func(rel string, entry fs.DirEntry, err error) error {
		if err != nil || rel == "." {
			return err
		}
		return visit(rel, entry)
	})
}

// warm reads the files below root into the page cache.
func warm(root string) error {
	return eachEntry(root, func(rel string, entry fs.DirEntry) error {
		if !entry.Type().IsRegular() {
			return nil
		}
		f, err := os.Open(filepath.Join(root, rel))
		if err != nil {
			return err
		}
		_, err = io.Copy(io.Discard, f)
		return errors.Join(err, f.Close())
	})
}
