package storage_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/storage/storagetest"
)

const (
	packSize  = 8 << 20
	frameSize = 64 << 10
	roundTrip = 100 * time.Millisecond
)

var packBytes = sync.OnceValue(func() []byte { return storagetest.Bytes(1, packSize+256) })

// pack returns bytes that differ from one single-letter name to the next.
func pack(name string) []byte { return packBytes()[name[0]:][:packSize] }

// link serves packs over a simulated line, in the fake time of synctest.
type link struct {
	storage.Backend
	perByte time.Duration

	mu              sync.Mutex
	busyUntil       time.Time
	requests, bytes int
	fail            func(end int64) error
}

func (l *link) ReadAt(ctx context.Context, name string, p []byte, off int64) (err error) {
	l.mu.Lock()
	l.requests++
	l.bytes += len(p)
	if l.fail != nil {
		err = l.fail(off + int64(len(p)))
	}
	if first := time.Now().Add(roundTrip); first.After(l.busyUntil) {
		l.busyUntil = first
	}
	l.busyUntil = l.busyUntil.Add(l.perByte * time.Duration(len(p)))
	arrival := time.After(time.Until(l.busyUntil))
	l.mu.Unlock()
	select {
	case <-arrival:
	case <-ctx.Done():
		return ctx.Err()
	}
	if err == nil {
		copy(p, pack(name)[off:off+int64(len(p))])
	}
	return err
}

func withLink(t *testing.T, budget int64, test func(*testing.T, *link, *storage.ReadAhead)) {
	synctest.Test(t, func(t *testing.T) {
		l := &link{}
		r := storage.NewReadAhead(l, budget)
		defer r.Close()
		test(t, l, r)
	})
}

func read(t *testing.T, r *storage.ReadAhead, name string, size, off, n int) {
	t.Helper()
	p := make([]byte, n)
	if err := r.ReadAt(t.Context(), name, int64(size), p, int64(off)); err != nil || !bytes.Equal(p, pack(name)[off:off+n]) {
		t.Errorf("%d bytes at %d of %s are wrong: %v", n, off, name, err)
	}
}

func TestLoneReadsFetchOneFrameOnce(t *testing.T) {
	withLink(t, 64<<20, func(t *testing.T, l *link, r *storage.ReadAhead) {
		var wg sync.WaitGroup
		for range 5 {
			wg.Go(func() { read(t, r, "a", packSize, 1<<20, frameSize) })
		}
		wg.Wait()
		time.Sleep(time.Hour)
		read(t, r, "a", packSize, 3<<20, frameSize)
		read(t, r, "a", packSize, 1<<20, frameSize)
		r.Forget("a")
		read(t, r, "a", packSize, 1<<20, frameSize)
		synctest.Wait()
		if l.requests != 3 || l.bytes != 3*frameSize {
			t.Errorf("%d requests for %d bytes", l.requests, l.bytes)
		}
	})
}

// A long chain of deltas has a pack for each step, and together they do not fit the cache.
func TestFilesThatAreReadByTurnsAreFetchedOnce(t *testing.T) {
	withLink(t, 32<<20, func(t *testing.T, l *link, r *storage.ReadAhead) {
		const files, frames, frame = 60, 150, 16 << 10
		for i := range frames {
			for name := range byte(files) {
				read(t, r, string('A'+name), frames*frame, i*frame, frame)
			}
		}
		if wanted := files * frames * frame; l.bytes > wanted*5/4 || l.requests > files*frames/5 {
			t.Errorf("%d requests fetched %d bytes, of which %d were wanted", l.requests, l.bytes, wanted)
		}
	})
}

func TestInterleavedReadsAreMerged(t *testing.T) {
	withLink(t, 64<<20, func(t *testing.T, l *link, r *storage.ReadAhead) {
		const size, frame = 930_000, 31_000
		rng := rand.New(rand.NewPCG(1, 1))
		for i := range size / frame {
			for _, name := range "abcdefghijklmno" {
				read(t, r, string(name), size, min(i+rng.IntN(3), size/frame-1)*frame, frame)
			}
		}
		t.Logf("%d requests for %d bytes", l.requests, l.bytes)
		if l.requests > 45 || l.bytes > 15*size {
			t.Error("too many")
		}
	})
}

func TestStreamingFillsTheLink(t *testing.T) {
	withLink(t, 64<<20, func(t *testing.T, l *link, r *storage.ReadAhead) {
		l.perByte = 80 * time.Nanosecond // 100 Mbit/s
		const names = "abcdefghijkl"
		start := time.Now()
		for _, name := range names {
			for off := 0; off < packSize; off += frameSize {
				read(t, r, string(name), packSize, off, frameSize)
			}
		}
		use := float64(l.perByte*time.Duration(l.bytes)) / float64(time.Since(start))
		t.Logf("%d requests, link busy %.0f%%", l.requests, 100*use)
		if l.bytes != len(names)*packSize || use < 0.8 {
			t.Errorf("fetched %d bytes", l.bytes)
		}
	})
}

func TestFailuresAreNeitherCachedNorSpread(t *testing.T) {
	withLink(t, 64<<20, func(t *testing.T, l *link, r *storage.ReadAhead) {
		p := make([]byte, frameSize)
		l.fail = func(int64) error { return fs.ErrNotExist }
		wantErr(t, r.ReadAt(t.Context(), "a", packSize, p, 0), fs.ErrNotExist)
		wantErr(t, r.ReadAt(t.Context(), "a", packSize, p, packSize-1), io.ErrUnexpectedEOF)
		const cut = 20 * frameSize
		l.fail = func(end int64) error {
			if end > cut {
				return io.ErrUnexpectedEOF
			}
			return nil
		}
		for off := 0; off < cut; off += frameSize {
			read(t, r, "a", packSize, off, frameSize)
		}
		wantErr(t, r.ReadAt(t.Context(), "a", packSize, p, cut), io.ErrUnexpectedEOF)
	})
}

func TestSharedFetchOutlivesItsFirstReader(t *testing.T) {
	withLink(t, 64<<20, func(t *testing.T, l *link, r *storage.ReadAhead) {
		ctx, cancel := context.WithTimeout(t.Context(), roundTrip/2)
		defer cancel()
		wantErr(t, r.ReadAt(ctx, "a", packSize, make([]byte, 9), 0), context.DeadlineExceeded)
		read(t, r, "a", packSize, 0, 9)
		if l.requests != 1 {
			t.Errorf("%d requests", l.requests)
		}
	})
}

func TestRandomReadsUnderAnyBudget(t *testing.T) {
	for _, budget := range []int64{0, 100_000, 3 << 20, 64 << 20} {
		t.Run(fmt.Sprint(budget), func(t *testing.T) {
			withLink(t, budget, func(t *testing.T, _ *link, r *storage.ReadAhead) {
				var wg sync.WaitGroup
				for seed := range uint64(6) {
					wg.Go(func() {
						rng := rand.New(rand.NewPCG(seed, 2))
						name, off := "a", 0
						for range 300 {
							n := rng.IntN(130_000)
							if off+n > packSize || rng.IntN(8) == 0 {
								name, off = string("abcd"[rng.IntN(4)]), rng.IntN(packSize-n)
							}
							read(t, r, name, packSize, off, n)
							if off += n; rng.IntN(60) == 0 {
								r.Forget(name)
							}
							if held := r.Held(); held > budget {
								t.Errorf("the cache holds %d bytes", held)
							}
						}
					})
				}
				wg.Wait()
			})
		})
	}
}

func wantErr(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}
