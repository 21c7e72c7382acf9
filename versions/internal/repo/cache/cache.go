// Package cache is the folder in which one user keeps what is derived from one
// store, such as its index, or what this machine knows about it.
package cache

import (
	"context"
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"
	"lukechampine.com/blake3"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// IDName is the file that holds the store's id. One store has a cache for each
// location under which it was opened, and this is how they are found.
const IDName = "id"

// Dir is one store's cache. It is made when first written to.
type Dir struct {
	root string // holds the caches of all stores
	path string // "" if the user has no cache
	id   string

	mu        sync.Mutex
	ready     bool
	temporary string // stands in for a path that cannot be written
	folder    *storage.Folder
}

// New returns the cache of the store at a location. With root "" it lies in the user's cache folder.
func New(root, location string) *Dir {
	if root == "" {
		root = defaultRoot()
	}
	d := &Dir{root: root}
	if root != "" {
		sum := blake3.Sum256([]byte(location))
		d.path = filepath.Join(root, hex.EncodeToString(sum[:12]))
		d.folder = storage.NewFolder(d.path)
	}
	return d
}

// SetID tells the cache which store it serves. It must come before any writing.
func (d *Dir) SetID(id string) { d.id = id }

// defaultRoot asks the account for its home where HOME is unset, as in a system
// unit, or where root has another's environment, as under sudo -E. Root's files
// would lock that user out of their cache, and root's index is not theirs to read.
func defaultRoot() string {
	base, err := os.UserCacheDir()
	if err != nil || os.Geteuid() == 0 && belongsToAnother(filepath.Join(base, "yesterfs")) {
		account, err := user.LookupId(strconv.Itoa(os.Geteuid()))
		if err != nil || !filepath.IsAbs(account.HomeDir) {
			return ""
		}
		base = filepath.Join(account.HomeDir, ".cache")
	}
	return filepath.Join(base, "yesterfs")
}

// belongsToAnother looks at the owner of a path, or of the nearest folder above it that exists.
func belongsToAnother(path string) bool {
	var st unix.Stat_t
	for unix.Stat(path, &st) != nil && path != filepath.Dir(path) {
		path = filepath.Dir(path)
	}
	return st.Uid != 0
}

// Root returns the folder that holds this user's caches, or "".
func (d *Dir) Root() string { return d.root }

// Path returns where a file is read from, or "" if there is no cache.
func (d *Dir) Path(name string) string {
	if d.path == "" {
		return ""
	}
	return filepath.Join(d.path, name)
}

// Writable returns the folder. A user who has none that can be written gets a
// temporary one, so that a rescue system can still read a store.
func (d *Dir) Writable() (string, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.temporary != "" {
		return d.temporary, nil
	}
	if d.path != "" && os.MkdirAll(d.path, 0o700) == nil && unix.Access(d.path, unix.W_OK) == nil {
		if !d.ready {
			d.ready = true
			d.prepare()
		}
		return d.path, nil
	}
	dir, err := os.MkdirTemp("", "yesterfs-")
	if err != nil {
		return "", errors.Join(errors.New("there is no folder for the index; set XDG_CACHE_HOME to a writable one"), err)
	}
	d.temporary, d.folder = dir, storage.NewFolder(dir)
	return dir, nil
}

// Temporary reports whether what is written will be lost at Close.
func (d *Dir) Temporary() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.temporary != ""
}

// prepare names the store, and removes the temporary files of killed processes.
func (d *Dir) prepare() {
	if id, _ := d.Read(IDName); string(id) != d.id {
		_ = os.WriteFile(d.Path(IDName), []byte(d.id), 0o600) // on a full disk the cache must still serve
	}
	for _, dir := range []string{d.path, filepath.Join(d.path, index.SegmentDir)} {
		entries, _ := os.ReadDir(dir)
		for _, e := range entries {
			if info, err := e.Info(); err == nil && e.Name()[0] == '.' && time.Since(info.ModTime()) > 72*time.Hour {
				os.Remove(filepath.Join(dir, e.Name()))
			}
		}
	}
}

// Folder gives the cache's files. Unless they are to be written, it makes no folder.
func (d *Dir) Folder(write bool) (*storage.Folder, error) {
	if write {
		if _, err := d.Writable(); err != nil {
			return nil, err
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.folder == nil {
		return nil, fs.ErrNotExist
	}
	return d.folder, nil
}

// Read returns a file.
func (d *Dir) Read(name string) ([]byte, error) { return os.ReadFile(d.Path(name)) }

// Write replaces a file, durably. No data removes it.
func (d *Dir) Write(name string, data []byte) error {
	if len(data) == 0 {
		d.Remove(name)
		return nil
	}
	folder, err := d.Folder(true)
	if err != nil {
		return err
	}
	return folder.Put(context.Background(), name, data)
}

// Remove removes a file, if it can.
func (d *Dir) Remove(name string) { os.Remove(d.Path(name)) }

// Close removes a temporary folder.
func (d *Dir) Close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.temporary != "" {
		os.RemoveAll(d.temporary)
	}
}
