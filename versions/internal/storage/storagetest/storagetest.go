// Package storagetest checks that a storage.Backend keeps the interface's promises.
package storagetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Run tests a kind of backend. Each call of open returns a new, empty store,
// which Run closes.
func Run(t *testing.T, open func(t *testing.T) storage.Backend) {
	for _, c := range []struct {
		name string
		test func(*testing.T, storage.Backend)
	}{
		{"RoundTrip", roundTrip}, {"Absent", absent}, {"Ranges", ranges}, {"List", list},
		{"BadNames", badNames}, {"Cancelled", cancelled}, {"WholeOrNothing", wholeOrNothing},
		{"OneWriter", oneWriter},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := open(t)
			defer func() { is(t, b.Close(), nil) }()
			c.test(t, b)
		})
	}
}

// Bytes returns n bytes that depend only on seed.
func Bytes(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func is(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func holds(t *testing.T, b storage.Backend, name string, want []byte) {
	t.Helper()
	got, err := b.Get(t.Context(), name, int64(len(want)))
	is(t, err, nil)
	if !bytes.Equal(got, want) {
		t.Fatalf("%s holds %d other bytes than the %d that were put", name, len(got), len(want))
	}
}

func lists(t *testing.T, b storage.Backend, dir string, want ...string) []storage.Info {
	t.Helper()
	infos, err := b.List(t.Context(), dir)
	is(t, err, nil)
	var got []string
	for _, info := range infos {
		got = append(got, info.Name)
	}
	if !slices.Equal(got, want) {
		t.Fatalf("List(%q) = %q, want %q", dir, got, want)
	}
	return infos
}

func roundTrip(t *testing.T, b storage.Backend) {
	for _, name := range []string{"config", "packs/a"} {
		for i, size := range []int{100, 0, 3<<20 + 1, 1} {
			data := Bytes(byte(i), size)
			is(t, b.Put(t.Context(), name, data), nil)
			clear(data)
			holds(t, b, name, Bytes(byte(i), size))
			if size > 0 {
				_, err := b.Get(t.Context(), name, int64(size-1))
				is(t, err, storage.ErrTooLarge)
			}
		}
	}
}

func absent(t *testing.T, b storage.Backend) {
	for range 2 { // before the store and its folder exist, and after
		for _, name := range []string{"config", "packs/a"} {
			_, err := b.Get(t.Context(), name, 10)
			is(t, err, fs.ErrNotExist)
			is(t, b.ReadAt(t.Context(), name, make([]byte, 1), 0), fs.ErrNotExist)
			is(t, b.Delete(t.Context(), name), nil)
		}
		lists(t, b, "packs")
		is(t, b.Put(t.Context(), "packs/a", []byte("x")), nil)
		holds(t, b, "packs/a", []byte("x"))
		is(t, b.Delete(t.Context(), "packs/a"), nil)
	}
}

func ranges(t *testing.T, b storage.Backend) {
	const size = 300_000
	data := Bytes(1, size)
	is(t, b.Put(t.Context(), "packs/a", data), nil)
	for _, r := range [][2]int{{0, 1}, {0, size}, {1, 2}, {70_000, 140_000}, {size - 1, 1}, {5, 0}} {
		p := make([]byte, r[1])
		is(t, b.ReadAt(t.Context(), "packs/a", p, int64(r[0])), nil)
		if !bytes.Equal(p, data[r[0]:r[0]+r[1]]) {
			t.Fatalf("wrong bytes for offset and length %v", r)
		}
	}
	for _, r := range [][2]int{{0, size + 1}, {size - 1, 2}, {size, 1}, {2 * size, 9}} {
		is(t, b.ReadAt(t.Context(), "packs/a", make([]byte, r[1]), int64(r[0])), io.ErrUnexpectedEOF)
	}
	if b.ReadAt(t.Context(), "packs/a", make([]byte, 1), -1) == nil {
		t.Fatal("read at a negative offset")
	}
	is(t, b.Put(t.Context(), "packs/empty", nil), nil)
	is(t, b.ReadAt(t.Context(), "packs/empty", make([]byte, 1), 0), io.ErrUnexpectedEOF)
}

func list(t *testing.T, b storage.Backend) {
	lists(t, b, "")
	for _, name := range []string{"packs/b", "packs/a.2", "packs/a", "packs.old", "log/1", "config"} {
		is(t, b.Put(t.Context(), name, []byte(name)), nil)
	}
	lists(t, b, "", "config", "log", "packs", "packs.old")
	for _, info := range lists(t, b, "packs", "a", "a.2", "b") {
		if int(info.Size) != len("packs/"+info.Name) || time.Since(info.ModTime).Abs() > time.Hour {
			t.Errorf("wrong size or time: %+v", info)
		}
	}
	is(t, b.Delete(t.Context(), "packs/a"), nil)
	lists(t, b, "packs", "a.2", "b")
}

func badNames(t *testing.T, b storage.Backend) {
	ctx := t.Context()
	for _, name := range []string{"", ".", "..", "../x", "packs/..", "packs/../x", "/x", "packs/", "a/b/c", "a\x00", "lock", ".tmp-1"} {
		_, err := b.Get(ctx, name, 10)
		for _, err := range []error{err, b.Put(ctx, name, nil), b.ReadAt(ctx, name, make([]byte, 1), 0), b.Delete(ctx, name)} {
			if err == nil || errors.Is(err, fs.ErrNotExist) {
				t.Errorf("%q was not refused: %v", name, err)
			}
		}
	}
	for _, dir := range []string{"..", "/", "a/b"} {
		if _, err := b.List(ctx, dir); err == nil {
			t.Errorf("listed %q", dir)
		}
	}
	lists(t, b, "")
}

func cancelled(t *testing.T, b storage.Backend) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	is(t, b.Put(ctx, "config", nil), context.Canceled)
	_, err := b.List(ctx, "")
	is(t, err, context.Canceled)
	lists(t, b, "")
}

func wholeOrNothing(t *testing.T, b storage.Backend) {
	const size = 100_000
	is(t, b.Put(t.Context(), "log/shared", make([]byte, size)), nil)
	var wg sync.WaitGroup
	for i := range 4 {
		wg.Go(func() {
			for range 4 {
				data := bytes.Repeat([]byte{byte(i)}, size)
				err := errors.Join(b.Put(t.Context(), "log/shared", data), b.Put(t.Context(), fmt.Sprint("packs/", i), data))
				got, getErr := b.Get(t.Context(), "log/shared", size)
				if err = errors.Join(err, getErr); err != nil || len(got) != size || bytes.Count(got, got[:1]) != size {
					t.Errorf("read %d bytes that are not those of one Put: %v", len(got), err)
				}
			}
		})
	}
	wg.Wait()
	lists(t, b, "packs", "0", "1", "2", "3")
}

func oneWriter(t *testing.T, b storage.Backend) {
	if swapper := b.Properties().Swapper; swapper != nil {
		swaps(t, swapper)
	} else {
		locks(t, b)
	}
	lists(t, b, "")
}

func locks(t *testing.T, l storage.Backend) {
	for _, holder := range []string{"a first, long holder", "second"} {
		unlock, err := l.Lock(t.Context(), holder)
		is(t, err, nil)
		_, err = l.Lock(t.Context(), "other")
		if locked, ok := errors.AsType[*storage.LockedError](err); !ok || locked.Holder != holder {
			t.Fatalf("second Lock: %v, want it held by %s", err, holder)
		}
		unlock()
	}
}

func swaps(t *testing.T, s storage.Swapper) {
	ctx := t.Context()
	data, version, err := s.Head(ctx)
	if data != nil || version != "" || err != nil {
		t.Fatalf("Head of an empty store = %q, %q, %v", data, version, err)
	}
	for round := range 3 {
		versions, errs := make([]string, 6), make([]error, 6)
		var wg sync.WaitGroup
		for i := range errs {
			wg.Go(func() { versions[i], errs[i] = s.SwapHead(ctx, version, fmt.Append(nil, round, i)) })
		}
		wg.Wait()
		winner := slices.Index(errs, nil)
		if winner < 0 {
			t.Fatalf("no writer won: %v", errs)
		}
		for _, err := range slices.Delete(errs, winner, winner+1) {
			is(t, err, storage.ErrConflict)
		}
		_, err = s.SwapHead(ctx, version, []byte("late"))
		is(t, err, storage.ErrConflict)
		data, version, err = s.Head(ctx)
		if err != nil || string(data) != fmt.Sprint(round, winner) || version != versions[winner] {
			t.Fatalf("Head = %q, %q, %v after writer %d won with %q", data, version, err, winner, versions[winner])
		}
	}
}
