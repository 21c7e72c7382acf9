package versions

import (
	"cmp"
	"context"
	"sync"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/read"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// DefaultCacheSize is the memory for decoded data when Options gives none.
const DefaultCacheSize = 48 << 20

// Options says how to reach and read a store. The zero value suits a plain one.
type Options struct {
	// Password is called once, and only if the store is encrypted.
	Password func() ([]byte, error)
	// CacheSize bounds the memory for decoded data, in bytes.
	CacheSize int64
	// CacheDir holds the index of a store that is remote, encrypted or read-only.
	// The default is yesterfs in the user's cache folder.
	CacheDir string
	// AcceptRollback opens an encrypted store that is older than when it was last
	// seen, or another store in its place.
	AcceptRollback bool
	// AsOf, if not 0, opens the store for reading as it was after this log entry.
	AsOf uint64
	// RemoteProgram is yesterfs on the other side of ssh, if it is not on the PATH there.
	RemoteProgram string
	// UploadLimit bounds the bytes per second that are sent to a remote store.
	UploadLimit int64
	// S3Endpoint is the URL of an S3 server other than the one that the AWS settings name.
	S3Endpoint string

	// Tests vary these.
	chainCap  int
	keyCost   seal.Cost
	repairing bool
}

// Store is an open store.
type Store struct {
	repo     *repo.Repo
	reader   *read.Reader
	chainCap int
	earlier  bool // it was opened with AsOf, and so cannot be written
	writing  sync.Mutex
}

// Open opens the store at a location: a folder, [user@]host:path,
// ssh://[user@]host[:port]/path or s3://bucket/prefix.
func Open(ctx context.Context, location string, opts Options) (*Store, error) {
	return openAt(ctx, location, opts, openStore)
}

// Init makes a store at a location that is absent or empty, and opens it.
func Init(ctx context.Context, location string, encrypt bool, opts Options) (*Store, error) {
	return openAt(ctx, location, opts, createStore(encrypt))
}

// opener gives the repo on a backend, in one way or another.
type opener func(context.Context, storage.Backend, repo.Options) (*repo.Repo, error)

var openStore opener = repo.Open

func createStore(encrypt bool) opener {
	return func(ctx context.Context, backend storage.Backend, opts repo.Options) (*repo.Repo, error) {
		return repo.Create(ctx, backend, encrypt, opts)
	}
}

func openAt(ctx context.Context, location string, opts Options, open opener) (*Store, error) {
	backend, name, err := connect(ctx, location, &opts)
	if err != nil {
		return nil, err
	}
	s, err := openOn(ctx, backend, name, opts, open)
	if err != nil {
		backend.Close()
	}
	return s, err
}

func openOn(ctx context.Context, backend storage.Backend, name string, opts Options, open opener) (*Store, error) {
	r, err := open(ctx, backend, repo.Options{
		Location: name, CacheDir: opts.CacheDir, Password: opts.Password, Cost: opts.keyCost,
		AcceptRollback: opts.AcceptRollback, AsOf: opts.AsOf, Repairing: opts.repairing,
	})
	if err != nil {
		return nil, err
	}
	return &Store{
		repo:     r,
		reader:   read.New(r, cmp.Or(max(opts.CacheSize, 0), DefaultCacheSize)),
		chainCap: cmp.Or(opts.chainCap, recode.DefaultCap),
		earlier:  opts.AsOf != 0,
	}, nil
}

// Close releases the store.
func (s *Store) Close() error {
	s.reader.Close()
	return s.repo.Close()
}

// Refresh catches up with what other processes have written, and reports whether
// there was anything. Until then a Store answers from the state it last saw.
func (s *Store) Refresh(ctx context.Context) (changed bool, err error) { return s.repo.Refresh(ctx) }

// Encrypted reports whether the store is encrypted.
func (s *Store) Encrypted() bool { return s.repo.Keys.Encrypted() }

// ChangePassword gives an encrypted store a new password, without rewriting its data.
func (s *Store) ChangePassword(ctx context.Context, password []byte) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.repo.ChangePassword(ctx, password)
}

// LogFault returns the damage, if any, that was met in the log when the store was
// opened or refreshed. The store then shows the newest state that could be read,
// which may lack points, and refuses to be written until it is repaired.
func (s *Store) LogFault() error { return s.repo.LogFault() }

// query runs a function on the current index.
func (s *Store) query(ctx context.Context, run func(*index.Index) error) error {
	v, err := s.repo.Acquire(ctx)
	if err != nil {
		return err
	}
	defer v.Release()
	return fault.OfIndex(run(v.Index))
}

// write runs a function as the store's only writer.
func (s *Store) write(ctx context.Context, command string, run func(*repo.Writer) error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return fault.OfIndex(s.repo.Write(ctx, command, run))
}
