package remote

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/yesterfs/yesterfs/versions/internal/parity"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Centre serves stores to clients.
type Centre struct {
	Root       string // if set, the only folder under which stores may lie
	AppendOnly bool
	Classes    []error // as in Options
	// Work answers the calls from FirstCommand on, one at a time.
	Work func(ctx context.Context, store *storage.Folder, op wire.Op, s *wire.Stream) error
}

// session is one client's connection.
type session struct {
	*Centre
	store   atomic.Pointer[storage.Folder]
	reads   *semaphore.Weighted // bounds the files that are in memory for sending
	uploads *semaphore.Weighted // and the bytes of those being received
	working *semaphore.Weighted

	writing sync.RWMutex // read-locked by each write, so that none outlives the store's lock
	unlock  func()       // set while the store's lock is held
}

// Serve answers one client until it leaves, which is no error.
func (c *Centre) Serve(ctx context.Context, r io.Reader, w io.Writer) error {
	s := &session{
		Centre: c, reads: semaphore.NewWeighted(4), uploads: semaphore.NewWeighted(storage.MaxFile), working: semaphore.NewWeighted(1),
	}
	err := wire.Serve(ctx, r, w, wire.Config{Peer: "the client", Classes: classes(c.Classes)}, s.handle)
	s.release()
	if errors.Is(err, wire.ErrClosed) {
		return nil
	}
	return err
}

func (s *session) handle(ctx context.Context, op wire.Op, call *wire.Stream) error {
	store := s.store.Load()
	if (store == nil) != (op == opAttach) {
		return wire.Violation("a connection starts by naming its store, once")
	}
	switch op {
	case opAttach:
		return s.attach(ctx, call)
	case opGet, opRead:
		return s.read(ctx, store, op, call)
	case opList:
		return s.list(ctx, store, call)
	case opLock:
		return s.lock(ctx, store, call)
	case opPut:
		return s.put(ctx, store, call)
	case opDelete:
		return s.delete(ctx, store, call)
	}
	if err := s.working.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.working.Release(1)
	return s.Work(ctx, store, op, call)
}

func (s *session) attach(ctx context.Context, call *wire.Stream) error {
	var path string
	if err := call.Receive(ctx, maxPath+16, text(&path)); err != nil {
		return err
	}
	path, err := s.resolve(path)
	if err != nil {
		return err
	}
	if !s.store.CompareAndSwap(nil, storage.NewFolder(path)) {
		return wire.Violation("the store was named twice")
	}
	return call.Send(ctx, flag(&s.AppendOnly))
}

// receiveSpan reads a request about one file, which must be of a kind that stores hold.
func receiveSpan(ctx context.Context, call *wire.Stream) (request span, kind fileKind, err error) {
	if err = call.Receive(ctx, wire.Small, request.fields); err == nil {
		kind, err = kindOf(request.name)
	}
	return request, kind, err
}

func (s *session) read(ctx context.Context, store *storage.Folder, op wire.Op, call *wire.Stream) error {
	request, kind, err := receiveSpan(ctx, call)
	if err != nil {
		return err
	}
	if op == opRead && (request.size > maxRead || kind == configFile) {
		return wire.Violation("that range cannot be read")
	}
	if kind == spareFile || kind == recordFile || kind == noParityFile { // only in a store is a file of that name ours to show
		if _, err := repo.ReadConfig(ctx, store, store.Path(), true); err != nil {
			return err
		}
	}
	if err := s.reads.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.reads.Release(1)
	var data []byte
	if op == opGet {
		data, err = store.Get(ctx, request.name, min(request.size, kind.limit()))
	} else {
		data = make([]byte, request.size)
		err = store.ReadAt(ctx, request.name, data, request.offset)
	}
	if err != nil {
		return err
	}
	if kind == configFile { // many programs have a file of that name, and it is not ours to show
		if _, err := seal.DecodeConfig(data); err != nil && !errors.Is(err, seal.ErrNewerFormat) {
			data = nil
		}
	}
	return call.Send(ctx, opaque(&data))
}

func (s *session) list(ctx context.Context, store *storage.Folder, call *wire.Stream) error {
	var request listRequest
	if err := call.Receive(ctx, wire.Small, request.fields); err != nil {
		return err
	}
	if err := s.reads.Acquire(ctx, 1); err != nil {
		return err
	}
	defer s.reads.Release(1)
	files, err := store.List(ctx, request.dir)
	if err != nil {
		return err
	}
	reply := listing{files: files}
	if n := request.known; n > 0 && n <= len(files) && digestOf(files[:n]) == request.digest {
		reply = listing{continues: true, files: files[n:]}
	}
	return call.Send(ctx, reply.fields)
}

// lock replies once it has the lock, and holds it until the client's next message.
func (s *session) lock(ctx context.Context, store *storage.Folder, call *wire.Stream) error {
	var holder string
	if err := call.Receive(ctx, 1024, text(&holder)); err != nil {
		return err
	}
	if err := s.checkPlace(ctx, store); err != nil {
		return err
	}
	unlock, err := store.Lock(ctx, wire.Printable(holder))
	if err != nil {
		return err
	}
	s.writing.Lock()
	s.unlock = unlock
	s.writing.Unlock()
	if err = call.Send(ctx, nil); err == nil {
		err = call.Receive(ctx, 0, nil)
	}
	// After a lost link Serve frees it, once the packs that did arrive are stored.
	if !wire.IsLink(context.Cause(ctx)) {
		s.release()
	}
	return err
}

// release frees the store's lock, if it is held.
func (s *session) release() {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.unlock != nil {
		s.unlock()
		s.unlock = nil
	}
}

var errUnlocked = errors.New("the store's lock is not held, so nothing was written")

func (s *session) put(ctx context.Context, store *storage.Folder, call *wire.Stream) error {
	ctx = context.WithoutCancel(ctx) // if it arrives, the next run can use it
	request, kind, err := receiveSpan(ctx, call)
	if err != nil {
		return err
	}
	if request.size > kind.limit() || !s.uploads.TryAcquire(request.size) {
		return storage.ErrTooLarge
	}
	defer s.uploads.Release(request.size)
	var data []byte
	if err := call.Receive(ctx, request.size+16, opaque(&data)); err != nil {
		return err
	}
	if kind == packFile { // its name is its content, so it races with nothing
		s.writing.RLock()
		defer s.writing.RUnlock()
	} else {
		s.writing.Lock()
		defer s.writing.Unlock()
	}
	if s.unlock == nil {
		return errUnlocked
	}
	if present, err := s.admit(ctx, store, request.name, kind, data); present || err != nil {
		return err
	}
	if kind == packFile {
		return parity.NewStore(store).PutPack(ctx, packNamed(request.name), data)
	}
	return store.Put(ctx, request.name, data)
}

func (s *session) delete(ctx context.Context, store *storage.Folder, call *wire.Stream) error {
	var name string
	if err := call.Receive(ctx, wire.Small, text(&name)); err != nil {
		return err
	}
	s.writing.RLock()
	defer s.writing.RUnlock()
	if s.unlock == nil {
		return errUnlocked
	}
	if err := s.admitDelete(ctx, store, name); err != nil {
		return err
	}
	if kind, _ := kindOf(name); kind == packFile {
		return parity.NewStore(store).DeletePack(ctx, packNamed(name))
	}
	return store.Delete(ctx, name)
}
