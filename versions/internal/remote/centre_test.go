package remote

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/remote/wire"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
	"github.com/yesterfs/yesterfs/versions/internal/ssh"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// attach returns a client of a centre in this process, and a function that cuts
// their link and waits for the centre to end.
func attach(t testing.TB, centre *Centre, path string) (c *Client, cut func()) {
	requests, toCentre := io.Pipe()
	replies, toClient := io.Pipe()
	served := inProcess{toCentre, make(chan struct{})}
	l := &link{address: ssh.Address{Path: path}, ssh: served, Conn: wire.Connect(replies, toCentre, wire.Config{Peer: "centre", Classes: classes(nil)})}
	go func() {
		_ = centre.Serve(context.Background(), requests, toClient)
		toClient.Close()
		close(served.ended)
	}()
	t.Cleanup(l.Stop)
	c = &Client{listings: map[string][]storage.Info{}}
	var err error
	c.links, err = ssh.Connect(t.Context(), func(ctx context.Context, _ time.Duration) (*link, error) {
		if l.Err() != nil {
			return nil, errors.New("a reconnection finds nothing")
		}
		return l, c.attach(ctx, l)
	})
	must(t, err)
	return c, l.Stop
}

// inProcess stands for the ssh of a centre that runs in this process.
type inProcess struct {
	requests io.Closer
	ended    chan struct{}
}

func (p inProcess) Stop() {
	p.requests.Close()
	<-p.ended
}

func (inProcess) Outcome(otherwise string) (int, string) { return 0, otherwise }

func newStore(t testing.TB, encrypt bool) (dir string, r *repo.Repo) {
	dir = t.TempDir()
	r, err := repo.Create(t.Context(), storage.NewFolder(dir), encrypt, repo.Options{
		Location: dir, CacheDir: t.TempDir(), Cost: seal.Cost{Passes: 1, MemoryKiB: 8, Lanes: 1},
		Password: func() ([]byte, error) { return []byte("secret"), nil },
	})
	must(t, err)
	t.Cleanup(func() { r.Close() })
	return dir, r
}

func TestRootConfines(t *testing.T) {
	top := t.TempDir()
	root := filepath.Join(top, "root")
	must(t, errors.Join(os.Mkdir(root, 0o700), os.Mkdir(root+"2", 0o700), os.Mkdir(root+"/real", 0o700),
		os.Symlink(top, root+"/out"), os.Symlink(top+"/absent", root+"/dangling"), os.Symlink("real", root+"/in"), os.Symlink(root, top+"/alias")))
	c := &Centre{Root: top + "/alias"}
	for path, want := range map[string]string{
		"a/b": "/a/b", "~/a": "/a", "~": "", "in/a": "/real/a", root + "/a": "/a", top + "/alias/a": "/a", "~root": "/~root",
	} {
		if got, err := c.resolve(path); err != nil || got != root+want {
			t.Errorf("%s gives %s, %v", path, got, err)
		}
	}
	for _, path := range []string{"", "..", "../root2", "a/../../b", "~/../b", "out", "out/new", "dangling", "dangling/a", root + "2", "/", "a\x00"} {
		if got, err := c.resolve(path); err == nil {
			t.Errorf("%q gives %s", path, got)
		}
	}
}

func TestOnlyAStoreIsReadOrWritten(t *testing.T) {
	ctx, other := t.Context(), t.TempDir()
	must(t, errors.Join(os.WriteFile(other+"/config", []byte("private"), 0o600), os.WriteFile(other+"/notes", nil, 0o600),
		os.WriteFile(other+"/spare", []byte("private"), 0o600)))
	c, _ := attach(t, &Centre{}, other)
	if data, _ := c.Get(ctx, "config", 100); len(data) > 0 || c.ReadAt(ctx, "config", make([]byte, 1), 0) == nil {
		t.Error("another program's config was read")
	}
	if _, err := c.Get(ctx, "spare", 100); err == nil || c.ReadAt(ctx, "spare", make([]byte, 1), 0) == nil {
		t.Error("a file named spare was read outside a store")
	}
	if _, err := c.Get(ctx, "notes", 100); !errors.Is(err, fs.ErrInvalid) {
		t.Errorf("reading another file gave %v", err)
	}
	if _, err := c.Lock(ctx, "test"); err == nil {
		t.Error("a folder of other files was locked")
	}
	store, _ := newStore(t, false)
	c, _ = attach(t, &Centre{}, store+"/log/0000000009-00000000000000000000000000000000")
	if _, err := c.Lock(ctx, "test"); err == nil {
		t.Error("a store was begun inside another")
	}
}

func TestWhatACentreLetsAClientWrite(t *testing.T) {
	for name, c := range map[string]struct {
		encrypt, appendOnly bool
		allowed             []string
	}{
		"plain":                  {false, false, nil},
		"plain, append-only":     {false, true, nil},
		"encrypted, append-only": {true, true, []string{"pack", "next entry"}},
		"encrypted":              {true, false, []string{"pack", "next entry", "rival entry", "later entry", "password", "spare", "delete"}},
	} {
		t.Run(name, func(t *testing.T) {
			ctx := t.Context()
			dir, r := newStore(t, c.encrypt)
			client, _ := attach(t, &Centre{AppendOnly: c.appendOnly}, dir)
			v, err := r.Acquire(ctx)
			must(t, err)
			defer v.Release()
			entry := func(prev index.Position) error {
				e := journal.NewBuilder(r.Keys, prev, true).Finish()
				return client.Put(ctx, e.Name().Paths()[0], e.File)
			}
			data := []byte("data")
			if err := client.Put(ctx, pack.Path(pack.NameOf(data)), data); err == nil {
				t.Error("a file was written without the lock")
			}
			unlock, err := client.Lock(ctx, "test")
			must(t, err)
			defer unlock()
			stranger, keys := seal.NewConfig([]byte("x"), seal.Cost{Passes: 1, MemoryKiB: 8, Lanes: 1})
			head := journal.NameAt(v.Position(), true).Paths()
			for _, try := range []struct {
				what string
				err  error
			}{
				{"pack", client.Put(ctx, pack.Path(pack.NameOf(data)), data)},
				{"misnamed pack", client.Put(ctx, pack.Path([16]byte{1}), data)},
				{"misnamed entry", client.Put(ctx, head[0], data)},
				{"rival entry", entry(index.Position{})},
				{"later entry", entry(index.Position{Seq: 7})},
				{"next entry", entry(v.Position())},
				{"index", client.Put(ctx, "index.db", data)},
				{"outside", client.Put(ctx, "../config", data)},
				{"spare", client.Put(ctx, "spare", data)},
				{"other config", client.Put(ctx, "config", stranger.Encode())},
				{"password", client.Put(ctx, "config", r.Config.WithPassword(keys, data, stranger.Key.Cost).Encode())},
				{"delete", client.Delete(ctx, head[1])},
				{"delete config", client.Delete(ctx, "config")},
			} {
				if (try.err == nil) != slices.Contains(c.allowed, try.what) {
					t.Errorf("%s: %v", try.what, try.err)
				}
			}
		})
	}
}

func TestALostLinkFreesTheLockAndFailsItsHolder(t *testing.T) {
	ctx := t.Context()
	dir, _ := newStore(t, true)
	first, cut := attach(t, &Centre{}, dir)
	second, _ := attach(t, &Centre{}, dir)
	unlock, err := first.Lock(ctx, "the first")
	must(t, err)
	defer unlock()
	_, err = second.Lock(ctx, "the second")
	if locked, ok := errors.AsType[*storage.LockedError](err); !ok || locked.Holder != "the first" {
		t.Errorf("a second lock gave %v", err)
	}
	cut()
	release, err := second.Lock(ctx, "the second")
	must(t, err)
	release()
	was, _ := first.connected(ctx)
	_, err = first.List(ctx, "")
	if now, _ := first.connected(ctx); !wire.IsLink(err) || !wire.IsLink(first.Put(ctx, "spare", nil)) || now != was {
		t.Errorf("the holder went on, or reconnected: %v", err)
	}
}

func TestAPackThatArrivesAsTheLinkEndsIsKept(t *testing.T) {
	ctx := t.Context()
	dir, r := newStore(t, true)
	for i := range 10 {
		c, cut := attach(t, &Centre{}, dir)
		unlock, err := c.Lock(ctx, "test")
		must(t, err)
		data := bytes.Repeat([]byte{byte(i)}, 2<<20)
		request := span{name: pack.Path(pack.NameOf(data)), size: int64(len(data))}
		l, err := c.connected(ctx)
		must(t, err)
		call, err := l.Open(ctx, opPut, request.fields)
		must(t, err)
		must(t, call.Send(ctx, opaque(&data)))
		_, err = c.List(ctx, "") // its answer shows that all before it has arrived
		must(t, err)
		cut()
		unlock()
		if got, err := r.Backend.Get(ctx, request.name, request.size); err != nil || !bytes.Equal(got, data) {
			t.Fatalf("the store has %d bytes of the pack: %v", len(got), err)
		}
	}
}

func TestReadsKeepTheirErrorsAndListingsStayTrue(t *testing.T) {
	ctx := t.Context()
	dir, r := newStore(t, true)
	c, _ := attach(t, &Centre{}, dir)
	for _, step := range []int{5, 7, 1, -5, -7, -1} {
		name := pack.Path([16]byte{byte(max(step, -step))})
		if step > 0 {
			must(t, r.Backend.Put(ctx, name, make([]byte, step)))
			if err := c.ReadAt(ctx, name, make([]byte, step), 1); !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Errorf("reading past the end gave %v", err)
			}
			if _, err := c.Get(ctx, name, int64(step-1)); !errors.Is(err, storage.ErrTooLarge) {
				t.Errorf("a file past the limit gave %v", err)
			}
		} else {
			must(t, r.Backend.Delete(ctx, name))
			if _, err := c.Get(ctx, name, 100); !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("an absent file gave %v", err)
			}
		}
		want, _ := r.Backend.List(ctx, pack.Dir)
		got, err := c.List(ctx, pack.Dir)
		if err != nil || !slices.EqualFunc(got, want, func(a, b storage.Info) bool {
			return a.Name == b.Name && a.Size == b.Size && a.ModTime.Unix() == b.ModTime.Unix()
		}) {
			t.Errorf("listed %v, %v; want %v", got, err, want)
		}
	}
}

func FuzzFileMessages(f *testing.F) {
	f.Add(wire.Encode((&listing{files: []storage.Info{{Name: "a", Size: 1}}}).fields))
	f.Add(wire.Encode((&span{name: "config", size: 1}).fields))
	f.Fuzz(func(t *testing.T, data []byte) {
		var l listing
		var s span
		var r listRequest
		_, _, _ = wire.Decode(data, l.fields), wire.Decode(data, s.fields), wire.Decode(data, r.fields)
		if len(l.files) > len(data) || s.offset < 0 || s.size < 0 || r.known < 0 {
			t.Errorf("%d bytes gave %d files, %+v and %+v", len(data), len(l.files), s, r)
		}
		if _, err := kindOf(s.name); err == nil && storage.CheckName(s.name) != nil {
			t.Errorf("%q passes as a name", s.name)
		}
	})
}
