package harness

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

// Tree maps paths to contents. A path that ends in "/" is a folder, and a
// content that starts with "-> " is a symlink's target.
type Tree map[string]string

// WriteTree adds a tree's entries to dir, with the folders that they need.
// A file that exists is rewritten in place.
func WriteTree(t testing.TB, dir string, tree Tree) {
	t.Helper()
	must(t, os.MkdirAll(dir, 0o755))
	for name, content := range tree {
		path := filepath.Join(dir, name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o755))
		if target, isLink := strings.CutPrefix(content, "-> "); isLink {
			must(t, os.Symlink(target, path))
		} else if strings.HasSuffix(name, "/") {
			must(t, os.MkdirAll(path, 0o755))
		} else {
			must(t, writeFile(path, content, 0o644))
		}
	}
}

// WriteProgram makes a script that can be run at once, with the folders that it needs.
func WriteProgram(t testing.TB, path, script string) {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(t, writeFile(path, script, 0o755))
}

// writeFile holds off the forks of other tests. A child keeps every open file until
// it execs, and so long a program is busy, and a deleted file takes room.
func writeFile(path, content string, mode fs.FileMode) error {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	return os.WriteFile(path, []byte(content), mode)
}

// ReadTree returns the files, symlinks and empty folders under dir.
func ReadTree(t testing.TB, dir string) Tree {
	t.Helper()
	tree := Tree{}
	walk(t, dir, func(name, path string, info fs.FileInfo) {
		delete(tree, filepath.Dir(name)+"/")
		switch {
		case info.IsDir():
			tree[name+"/"] = ""
		case info.Mode().IsRegular():
			tree[name] = ReadFile(t, path)
		case info.Mode()&fs.ModeSymlink != 0:
			tree[name] = "-> " + readLink(t, path)
		}
	})
	return tree
}

// ReadFile returns a file's content.
func ReadFile(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return string(content)
}

// Snapshot maps each path under a folder to its type, mode, owner, modification
// time and content.
type Snapshot map[string]string

// Snap describes what is under dir now.
func Snap(t testing.TB, dir string) Snapshot {
	t.Helper()
	snapshot := Snapshot{}
	walk(t, dir, func(name, path string, info fs.FileInfo) {
		stat := info.Sys().(*syscall.Stat_t)
		text := fmt.Sprintf("%v %d:%d %s", info.Mode(), stat.Uid, stat.Gid, info.ModTime().UTC().Format(time.RFC3339Nano))
		switch {
		case info.Mode().IsRegular():
			text += fmt.Sprintf(" %d bytes %x", info.Size(), hashFile(t, path))
		case info.Mode()&fs.ModeSymlink != 0:
			text += " -> " + readLink(t, path)
		case info.Mode()&fs.ModeDevice != 0:
			text += fmt.Sprintf(" device %#x", stat.Rdev)
		}
		snapshot[name] = text
	})
	return snapshot
}

// Compare fails the test unless dir holds exactly what the snapshot describes.
func (s Snapshot) Compare(t testing.TB, dir string) {
	t.Helper()
	if diff := cmp.Diff(s, Snap(t, dir)); diff != "" {
		t.Errorf("%s differs (-want +got):\n%s", dir, diff)
	}
}

// CompareTrees fails the test unless two folders hold the same, metadata included.
func CompareTrees(t testing.TB, want, got string) {
	t.Helper()
	Snap(t, want).Compare(t, got)
}

// TreeSize returns the sum of the sizes of the files under dir.
func TreeSize(t testing.TB, dir string) (size int64) {
	t.Helper()
	walk(t, dir, func(_, _ string, info fs.FileInfo) {
		if info.Mode().IsRegular() {
			size += info.Size()
		}
	})
	return size
}

// Random returns size bytes that do not compress, the same for the same seed.
func Random(seed uint64, size int) string {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(key).Read(data) // It cannot fail.
	return string(data)
}

// walk visits everything below dir, which may be a symlink such as "latest".
func walk(t testing.TB, dir string, visit func(name, path string, info fs.FileInfo)) {
	t.Helper()
	dir, err := filepath.EvalSymlinks(dir)
	must(t, err)
	must(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && path != dir {
			visit(path[len(dir)+1:], path, info)
		}
		return err
	}))
}

func hashFile(t testing.TB, path string) []byte {
	t.Helper()
	file, err := os.Open(path)
	must(t, err)
	defer file.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, file)
	must(t, err)
	return hash.Sum(nil)[:16]
}

func readLink(t testing.TB, path string) string {
	t.Helper()
	target, err := os.Readlink(path)
	must(t, err)
	return target
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
