package versions

import (
	"cmp"
	"context"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/command"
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
	// NoParity makes a new store without parity, for a filesystem that mends itself.
	NoParity bool
	// StoreIDs, if there are any, are the only values of [Store.ID] that are accepted.
	// Another store gives ErrOtherStore, and none is created.
	StoreIDs []string
	// Notice, if set, is called with what the user should know although nothing has
	// failed, such as that the store has moved to a newer format.
	Notice func(string)

	// Tests vary these.
	chainCap  int
	keyCost   seal.Cost
	repairing bool
}

// Store is an open store.
type Store struct {
	repo   *repo.Repo
	reader *read.Reader
	shared *command.Store // the two above, as commands take them
	runner command.Runner // writes the store: this process, or a centre
}

// Open opens the store at a location: a folder, [user@]host:path,
// ssh://[user@]host[:port]/path, the same with sftp://, or s3://bucket/prefix.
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
	if err := checkID(ctx, backend, name, &opts); err != nil {
		return nil, err
	}
	r, err := open(ctx, backend, repo.Options{
		Location: name, CacheDir: opts.CacheDir, Password: opts.Password, Cost: opts.keyCost,
		AcceptRollback: opts.AcceptRollback, AsOf: opts.AsOf, Repairing: opts.repairing, NoParity: opts.NoParity, Notice: opts.Notice,
	})
	if err != nil {
		return nil, err
	}
	reader := read.New(r, cmp.Or(max(opts.CacheSize, 0), DefaultCacheSize))
	watchParity(ctx, r, reader, &opts)
	shared := &command.Store{Repo: r, Reader: reader, ChainCap: cmp.Or(opts.chainCap, recode.DefaultCap)}
	// An earlier state cannot be written, and only this process knows that it shows one.
	delegate := !r.Keys.Encrypted() && opts.AsOf == 0
	runner := command.NewRunner(backend, delegate, func() (*command.Store, error) { return shared, nil })
	return &Store{repo: r, reader: reader, shared: shared, runner: runner}, nil
}

// Close releases the store.
func (s *Store) Close() error { return s.shared.Close() }

// Refresh catches up with what other processes have written, and reports whether
// there was anything. Until then a Store answers from the state it last saw.
func (s *Store) Refresh(ctx context.Context) (changed bool, err error) { return s.repo.Refresh(ctx) }

// Encrypted reports whether the store is encrypted.
func (s *Store) Encrypted() bool { return s.repo.Keys.Encrypted() }

// ChangePassword gives an encrypted store a new password, without rewriting its data.
func (s *Store) ChangePassword(ctx context.Context, password []byte) error {
	s.shared.Writing.Lock()
	defer s.shared.Writing.Unlock()
	return s.repo.ChangePassword(ctx, password)
}

// LogFault returns the damage, if any, that was met in the log when the store was
// opened or refreshed. The store then shows the newest state that could be read,
// which may lack points, and refuses to be written until it is repaired.
func (s *Store) LogFault() error { return s.repo.LogFault() }

// query runs a function on the current index.
func (s *Store) query(ctx context.Context, run func(*index.Index) error) error {
	return s.shared.Query(ctx, run)
}
