// Package repo keeps a store's index in step with its log. Readers get a View and
// take no lock; a Writer commits changes.
//
// The packages below it each have one job: config, cache, indexdir (the index's
// files), rollback (noticing one) and reserve (room on a full disk).
package repo

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/parity"
	"github.com/yesterfs/yesterfs/versions/internal/repo/cache"
	"github.com/yesterfs/yesterfs/versions/internal/repo/config"
	"github.com/yesterfs/yesterfs/versions/internal/repo/indexdir"
	"github.com/yesterfs/yesterfs/versions/internal/repo/reserve"
	"github.com/yesterfs/yesterfs/versions/internal/repo/rollback"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// These are the names of the packages below that the users of a Repo need too.
var (
	ErrNoStore    = config.ErrNoStore
	ErrNotStore   = config.ErrNotStore
	ErrExists     = config.ErrExists
	ErrRolledBack = rollback.ErrRolledBack
	ConfigPaths   = config.Paths
	ReadConfig    = config.Read
)

// As above.
const (
	IndexName  = indexdir.Name
	LargeSpare = reserve.Large
)

// Options says how to open a store.
type Options struct {
	Location       string // in a canonical form: it names the store in messages and in the cache
	CacheDir       string // "" for the user's
	Password       func() ([]byte, error)
	Cost           seal.Cost // of a new password; zero for the default
	AcceptRollback bool
	AsOf           uint64         // if not 0, the last log entry to read
	Repairing      bool           // open as much as can be, for repair
	Features       []seal.Feature // of a store that is created
	NoParity       bool           // likewise
	// Notice, if set, is told what the user should know although nothing has failed.
	Notice func(string)
}

// Repo is an open store.
type Repo struct {
	Backend storage.Backend
	Parity  *parity.Store
	Keys    *seal.Keys
	Config  seal.Config // as it was when the store was opened
	// KeepFormat is for a centre that writes on behalf of an append-only client.
	KeepFormat bool

	opts     Options
	cache    *cache.Dir
	rollback *rollback.Guard
	// The index of a plain store on this machine is kept in the store, and any other
	// in the cache. So is one that the store lacks, or has no room for.
	inStore, inCache *indexdir.Dir
	lifetime         context.Context // for work that no one call has asked for
	end              context.CancelFunc

	formatNoticed sync.Once

	loading sync.Mutex   // held while the view is loaded or replaced
	lastLog *journal.Log // as it was last listed; a Writer keeps it up to date
	unsure  bool         // the drive has failed since the view's index was opened on it
	mu      sync.Mutex   // guards view
	view    *View
	known   map[uint64]rollback.Point // every point seen, by number; nil once closed
}

func newRepo(backend storage.Backend, opts Options) *Repo {
	opts.Cost = cmp.Or(opts.Cost, seal.DefaultCost)
	r := &Repo{Backend: backend, opts: opts, cache: cache.New(opts.CacheDir, opts.Location), known: map[uint64]rollback.Point{}}
	r.Parity = parity.NewStore(backend)
	r.lifetime, r.end = context.WithCancel(context.Background())
	r.rollback = &rollback.Guard{Cache: r.cache, Location: opts.Location, Accept: opts.AcceptRollback, Notice: r.notice}
	r.inCache = indexdir.New(r.cache.Folder)
	return r
}

// adopt makes the Repo that of the store with a config.
func (r *Repo) adopt(c seal.Config) {
	r.Config = c
	r.cache.SetID(c.ID)
	if folder := r.Backend.Properties().Direct; folder != nil && c.Key == nil {
		r.inStore = indexdir.New(func(bool) (*storage.Folder, error) { return folder, nil })
	}
}

// checkIdentity refuses a store that has taken the place of an encrypted one.
func (r *Repo) checkIdentity() error {
	replaced, err := r.rollback.CheckIdentity(r.Config)
	if replaced { // if only the config is another's, the index would let it be written with the wrong key
		_ = r.inCache.Clear()
	}
	return err
}

// Open opens a store and brings its index up to date. It owns backend only if it succeeds.
func Open(ctx context.Context, backend storage.Backend, opts Options) (*Repo, error) {
	r := newRepo(backend, opts)
	c, err := config.Read(ctx, backend, opts.Location, opts.Repairing)
	if err != nil {
		return nil, err
	}
	r.adopt(c)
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
	if err := config.CheckVacant(ctx, backend, opts.Location); err != nil {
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
	c, keys := seal.NewConfig(password, r.opts.Cost)
	r.Keys = keys
	r.adopt(c.With(opts.Features...))
	if err := r.writeFirstConfig(ctx); err != nil {
		return nil, err
	}
	r.rollback.Forget()
	err = r.Write(ctx, "init", func(*Writer) error {
		if opts.NoParity {
			return r.Parity.TurnOff(ctx)
		}
		return nil
	})
	if err != nil {
		r.release()
		return nil, err
	}
	return r, nil
}

// writeFirstConfig makes the place a store. The first Write adds the rest.
func (r *Repo) writeFirstConfig(ctx context.Context) error {
	unlock, err := r.Lock(ctx, "init")
	if err != nil {
		return err
	}
	defer unlock()
	return config.Create(ctx, r.Backend, r.opts.Location, r.Config)
}

func (r *Repo) notice(text string) {
	if r.opts.Notice != nil {
		r.opts.Notice(text)
	}
}

// CacheRoot returns the folder that holds this user's caches, or "".
func (r *Repo) CacheRoot() string { return r.cache.Root() }

// ReadCache returns a file of the store's cache, or nil.
func (r *Repo) ReadCache(name string) []byte {
	data, _ := r.cache.Read(name)
	return data
}

// WriteCache replaces a file of the store's cache. No data removes it.
func (r *Repo) WriteCache(name string, data []byte) error { return r.cache.Write(name, data) }

// ScratchDir returns a private folder for temporary files.
func (r *Repo) ScratchDir() (string, error) { return r.cache.Writable() }

// Location returns the store's name.
func (r *Repo) Location() string { return r.opts.Location }

// Folder returns the store's path if it is a local folder, and otherwise "".
func (r *Repo) Folder() string { return r.Backend.Properties().Folder }

// Local reports whether the store's files are on this machine.
func (r *Repo) Local() bool { return r.Backend.Properties().Local }

// AppendOnly reports whether the other side refuses to delete.
func (r *Repo) AppendOnly() bool { return r.Backend.Properties().AppendOnly }

func (r *Repo) release() {
	r.end()
	r.setView(nil)
	r.cache.Close()
}

// Close releases the store and its backend.
func (r *Repo) Close() error {
	r.end()
	r.loading.Lock()
	defer r.loading.Unlock()
	r.known = nil
	r.release()
	return r.Backend.Close()
}

// Earlier reports whether the store was opened as it stood after an earlier log entry.
func (r *Repo) Earlier() bool { return r.opts.AsOf != 0 }
