package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"syscall"
)

// A state is the content of the source at one point: the folder at path or, if
// name is set, the one file at path under that name.
type state struct{ path, name string }

// stage changes what differs in source, then syncs, so that no tool pays for
// writing the source to disk.
func (s state) stage(ctx context.Context, source string) error {
	defer syscall.Sync()
	if s.name == "" {
		return execute(ctx, "rsync", "-rlpc", "--delete", s.path+"/", source)
	}
	if err := os.MkdirAll(source, 0o755); err != nil {
		return err
	}
	return updateFile(s.path, filepath.Join(source, s.name))
}

// compare checks that folder holds this state and nothing else.
func (s state) compare(folder string) error {
	if s.name == "" {
		return compareTrees(s.path, folder)
	}
	if entries, err := os.ReadDir(folder); err == nil && len(entries) != 1 {
		return fmt.Errorf("%s holds %d entries, not 1", folder, len(entries))
	}
	return compareFiles(s.path, filepath.Join(folder, s.name))
}

// cached returns the path of name in the cache, first having build make it at a
// temporary path if it is missing. An interrupted build leaves nothing in use.
func (b *bench) cached(name string, build func(path string) error) (string, error) {
	path := filepath.Join(b.cache, name)
	if _, err := os.Lstat(path); err == nil {
		return path, nil
	}
	log.Printf("preparing %s", path)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return "", err
	}
	temp, err := os.MkdirTemp(b.cache, "partial-")
	if err != nil {
		return "", err
	}
	defer discard(temp)
	built := filepath.Join(temp, "item")
	if err := build(built); err != nil {
		return "", err
	}
	return path, os.Rename(built, path)
}
