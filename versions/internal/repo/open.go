// Package repo joins a store's parts: its config and keys, its log, and the index
// that is derived from the log. Readers get a View and take no lock; a Writer
// commits changes.
package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"io/fs"
	"os"
	"slices"
	"sync"
	"syscall"
)

// ConfigPaths names the two copies of the config.
var ConfigPaths = [2]string{"config", "config" + journal.CopySuffix}

var (
	// ErrNoStore means that the place is empty or absent.
	ErrNoStore = errors.New("there is no store")
	// ErrNotStore means that the place holds something else.
	ErrNotStore = errors.New("not a yesterfs store")
	// ErrExists means that a store is there already.
	ErrExists = errors.New("there is a store already")
)

// Options says how to open a store.
type Options struct {
	Location       string // in a canonical form: it names the store in messages and in the cache
	CacheDir       string // "" for the user's
	Password       func() ([]byte, error)
	Cost           seal.Cost // of a new password; zero for the default
	AcceptRollback bool
	AsOf           uint64 // if not 0, the last log entry to read
	Repairing      bool   // open as much as can be, for repair
}

// Repo is an open store.
type Repo struct {
	Backend storage.Backend
	Keys    *seal.Keys
	Config  seal.Config
	opts    Options
	cache   *cache

	loading sync.Mutex // held while the view is loaded or replaced
	unsure  bool       // the drive has failed since the view's index was opened on it
	mu      sync.Mutex // guards view
	view    *View
	known   map[uint64]pointIdentity // every point seen, by number; nil once closed
}

// ReadConfig reads the config from whichever copy is whole. It needs no key.
func ReadConfig(ctx context.Context, backend storage.Backend, location string, repairing bool) (seal.Config, error) {
	var faults [2]error
	for i, path := range ConfigPaths {
		file, err := backend.Get(ctx, path, seal.MaxConfig)
		var config seal.Config
		if err == nil {
			config, err = seal.DecodeConfig(file)
		}
		if err == nil {
			return config, nil
		}
		// A flipped bit can look like a newer format, so repair lets the copy speak.
		if newer := errors.Is(err, seal.ErrNewerFormat); newer && (!repairing || i == 1) || !newer && !fault.Is(fault.Classify(err)) {
			return config, explainUnopened(ctx, backend, location, err)
		}
		faults[i] = err
	}
	if errors.Is(faults[0], seal.ErrNewerFormat) {
		return seal.Config{}, fmt.Errorf("%s: %w", location, faults[0])
	}
	if err := errors.Join(faults[:]...); errors.Is(err, syscall.EIO) { // the config may be whole, and the cable loose
		return seal.Config{}, fault.Classify(err)
	}
	return seal.Config{}, explainUnopened(ctx, backend, location, nil)
}

// explainUnopened says what lies where a store was expected.
func explainUnopened(ctx context.Context, backend storage.Backend, location string, cause error) error {
	if errors.Is(cause, seal.ErrNewerFormat) {
		return fmt.Errorf("%s: %w (if no newer yesterfs has written to it, run `yesterfs repair`)", location, cause)
	}
	if errors.Is(cause, syscall.ENOTDIR) {
		return fmt.Errorf("%s is %w: it is a file, or lies under one; give a folder", location, ErrNotStore)
	}
	if cause != nil && (!backend.Properties().Local || errors.Is(cause, fs.ErrPermission)) {
		return cause
	}
	files, err := backend.List(ctx, "")
	if err != nil {
		return cmp.Or(cause, err)
	}
	files = slices.DeleteFunc(files, func(f storage.Info) bool { return f.Name == "lost+found" })
	has := func(name string) bool {
		return slices.ContainsFunc(files, func(f storage.Info) bool { return f.Name == name })
	}
	switch {
	case has(journal.Dir) && (has("packs") || has(spareName)) || has(ConfigPaths[1]) && has(ConfigPaths[0]):
		return cmp.Or(cause, fault.Damaged("both copies of the config of "+location+" are lost; see \"A lost config\" in the manual on reliability"))
	case cause != nil && !slices.ContainsFunc(files, func(f storage.Info) bool { return f.Name != ConfigPaths[0] && f.Name != journal.Dir }):
		return cause // a store that is being made has no more than these
	case len(files) > 0:
		return fmt.Errorf("%s is %w: it holds other files, such as %q; check the path and the order of the arguments, or choose an empty folder",
			location, ErrNotStore, files[0].Name)
	}
	return cmp.Or(cause, fmt.Errorf("%w at %s; check the path, and that its drive is plugged in and mounted", ErrNoStore, location))
}

func newRepo(backend storage.Backend, opts Options) *Repo {
	opts.Cost = cmp.Or(opts.Cost, seal.DefaultCost)
	return &Repo{Backend: backend, opts: opts, cache: newCache(opts.CacheDir, opts.Location), known: map[uint64]pointIdentity{}}
}

// Open opens a store and brings its index up to date. It owns backend only if it succeeds.
func Open(ctx context.Context, backend storage.Backend, opts Options) (*Repo, error) {
	r := newRepo(backend, opts)
	var err error
	if r.Config, err = ReadConfig(ctx, backend, opts.Location, opts.Repairing); err != nil {
		return nil, err
	}
	if err := r.checkIdentity(); err != nil {
		return nil, err
	}
	if err := r.unlock(); err != nil {
		return nil, err
	}
	if _, err := r.Refresh(ctx); err != nil {
		r.release()
		return nil, err
	}
	return r, nil
}

func (r *Repo) unlock() error {
	if r.Config.Key == nil {
		r.Keys = seal.Plain()
		return nil
	}
	password, err := askPassword(r.opts.Password)
	if err == nil {
		r.Keys, err = r.Config.Unlock(password)
	}
	return err
}

func askPassword(ask func() ([]byte, error)) ([]byte, error) {
	if ask == nil {
		return nil, errors.New("the store is encrypted, and no password was given")
	}
	password, err := ask()
	if err == nil && len(password) == 0 {
		err = errors.New("the password is empty; give one")
	}
	return password, err
}

// Create makes a store in an empty place. It owns backend only if it succeeds.
func Create(ctx context.Context, backend storage.Backend, encrypt bool, opts Options) (*Repo, error) {
	r := newRepo(backend, opts)
	if err := r.checkVacant(ctx); err != nil {
		return nil, err
	}
	var password []byte
	var err error
	if encrypt {
		password, err = askPassword(opts.Password)
	} else {
		err = r.checkIdentity()
	}
	if err != nil {
		return nil, err
	}
	r.Config, r.Keys = seal.NewConfig(password, r.opts.Cost)
	if err := r.writeFirstConfig(ctx); err != nil {
		return nil, err
	}
	r.cache.remove(seenName)
	if err := r.Write(ctx, "init", func(*Writer) error { return nil }); err != nil {
		r.release()
		return nil, err
	}
	return r, nil
}

func (r *Repo) checkVacant(ctx context.Context) error {
	_, err := ReadConfig(ctx, r.Backend, r.opts.Location, false)
	if err == nil {
		return fmt.Errorf("%w at %s; use it as it is, or choose another place", ErrExists, r.opts.Location)
	}
	if errors.Is(err, ErrNoStore) {
		return nil
	}
	return err
}

// writeFirstConfig makes the place a store. The first Write adds the rest.
func (r *Repo) writeFirstConfig(ctx context.Context) error {
	unlock, err := r.lock(ctx, "init")
	if err != nil {
		return err
	}
	defer unlock()
	if err := r.checkVacant(ctx); err != nil {
		return err
	}
	if swapper := r.Backend.Properties().Swapper; swapper != nil {
		if err := journal.Claim(ctx, swapper); err != nil {
			return err
		}
	}
	if dir := r.Folder(); dir != "" {
		_ = os.Chmod(dir, 0o700) // a filesystem may have no modes; the files in it are private too
	}
	return r.Backend.Put(ctx, ConfigPaths[0], r.Config.Encode())
}

// ChangePassword wraps the master key anew. No other file changes.
func (r *Repo) ChangePassword(ctx context.Context, password []byte) error {
	if !r.Keys.Encrypted() {
		return errors.New("the store is not encrypted; make an encrypted one with `yesterfs init STORE --encrypt`")
	}
	if _, err := askPassword(func() ([]byte, error) { return password, nil }); err != nil {
		return err
	}
	if err := r.checkStillThere(ctx); err != nil { // or another store's key would be overwritten
		return err
	}
	unlock, err := r.lock(ctx, "passwd")
	if err != nil {
		return err
	}
	defer unlock()
	config := r.Config.WithPassword(r.Keys, password, r.opts.Cost)
	for _, path := range slices.Backward(ConfigPaths[:]) { // the first copy decides, so it goes last
		if err := r.Backend.Put(ctx, path, config.Encode()); err != nil {
			return err
		}
	}
	r.Config.Key = config.Key
	return nil
}

// Location returns the store's name.
func (r *Repo) Location() string { return r.opts.Location }

// Folder returns the store's path if it is a local folder, and otherwise "".
func (r *Repo) Folder() string { return r.Backend.Properties().Folder }

// Local reports whether the store's files are on this machine.
func (r *Repo) Local() bool { return r.Backend.Properties().Local }

// AppendOnly reports whether the other side refuses to delete.
func (r *Repo) AppendOnly() bool { return r.Backend.Properties().AppendOnly }

func (r *Repo) release() {
	r.setView(nil)
	r.cache.close()
}

// Close releases the store and its backend.
func (r *Repo) Close() error {
	r.loading.Lock()
	defer r.loading.Unlock()
	r.known = nil
	r.release()
	return r.Backend.Close()
}
