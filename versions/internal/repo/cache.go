package repo

import (
	"encoding/hex"
	"errors"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"
	"lukechampine.com/blake3"
)

// cache is the folder in which this user keeps what is derived from one store.
// It is made when first written to.
type cache struct {
	root string // holds the folders of all stores

	mu        sync.Mutex
	dir       string
	ready     bool
	temporary bool
}

func newCache(root, location string) *cache {
	if root == "" {
		root = defaultCacheRoot()
	}
	c := &cache{root: root}
	if root != "" {
		sum := blake3.Sum256([]byte(location))
		c.dir = filepath.Join(root, hex.EncodeToString(sum[:12]))
	}
	return c
}

// defaultCacheRoot asks the account for its home where HOME is unset, as in a
// system unit, or is another's, as under sudo -E. Root's files would lock that
// user out of their cache, and root's index is not theirs to read.
func defaultCacheRoot() string {
	base, err := os.UserCacheDir()
	var home unix.Stat_t
	borrowed := os.Geteuid() == 0 && os.Getenv("XDG_CACHE_HOME") == "" && unix.Stat(os.Getenv("HOME"), &home) == nil && home.Uid != 0
	if err != nil || borrowed {
		account, err := user.LookupId(strconv.Itoa(os.Geteuid()))
		if err != nil || !filepath.IsAbs(account.HomeDir) {
			return ""
		}
		base = filepath.Join(account.HomeDir, ".cache")
	}
	return filepath.Join(base, "yesterfs")
}

// path returns where a file would be, or "" if there is no cache.
func (c *cache) path(name string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.dir == "" {
		return ""
	}
	return filepath.Join(c.dir, name)
}

// writable returns the folder. A user who has none that can be written gets a
// temporary one, so that a rescue system can still read a store.
func (c *cache) writable() (string, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.dir != "" && os.MkdirAll(c.dir, 0o700) == nil && unix.Access(c.dir, unix.W_OK) == nil {
		if !c.ready {
			c.ready = true
			c.clearAbandoned()
		}
		return c.dir, nil
	}
	dir, err := os.MkdirTemp("", "yesterfs-")
	if err != nil {
		return "", errors.Join(errors.New("there is no folder for the index; set XDG_CACHE_HOME to a writable one"), err)
	}
	c.dir, c.temporary = dir, true
	return dir, nil
}

// clearAbandoned removes the drafts of killed processes.
func (c *cache) clearAbandoned() {
	entries, _ := os.ReadDir(c.dir)
	for _, e := range entries {
		if info, err := e.Info(); err == nil && e.Name()[0] == '.' && time.Since(info.ModTime()) > 72*time.Hour {
			os.Remove(filepath.Join(c.dir, e.Name()))
		}
	}
}

func (c *cache) remove(name string) {
	if path := c.path(name); path != "" {
		os.Remove(path)
	}
}

func (c *cache) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.temporary {
		os.RemoveAll(c.dir)
		c.dir, c.temporary = "", false
	}
}

// CacheRoot returns the folder that holds this user's caches, or "".
func (r *Repo) CacheRoot() string { return r.cache.root }

// ReadCache returns a file of the store's cache, or nil.
func (r *Repo) ReadCache(name string) []byte {
	data, _ := os.ReadFile(r.cache.path(name))
	return data
}

// WriteCache replaces a file of the store's cache. No data removes it.
func (r *Repo) WriteCache(name string, data []byte) error {
	if len(data) == 0 {
		r.cache.remove(name)
		return nil
	}
	dir, err := r.cache.writable()
	if err != nil {
		return err
	}
	f, err := os.CreateTemp(dir, ".tmp-*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	_, err = f.Write(data)
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), filepath.Join(dir, name))
}
