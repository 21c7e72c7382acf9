package wire

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// The shared compressors make their channels on first use. Made in one synctest
// bubble, they would crash every other test.
func TestMain(m *testing.M) {
	for _, effort := range []seal.Effort{seal.Normal, seal.Thorough} {
		if _, err := seal.Decompress(seal.Compress(nil, make([]byte, 1<<20), effort), 1<<20); err != nil {
			panic(err)
		}
	}
	m.Run()
}

var testConfig = Config{Peer: "peer", Classes: []error{fs.ErrNotExist, fs.ErrPermission}}

func blob(b *[]byte) Fields { return func(c *Codec) { c.Bytes(b) } }

func pipe(t *testing.T) (*io.PipeReader, *io.PipeWriter) {
	r, w := io.Pipe()
	t.Cleanup(func() { w.Close(); r.Close(); time.Sleep(2 * time.Second) })
	return r, w
}

// pair connects a client to a handler, in a synctest bubble.
func pair(t *testing.T, config Config, handler Handler) *Conn {
	requests, toServer := pipe(t)
	replies, toClient := pipe(t)
	go func() { _ = Serve(context.Background(), requests, toClient, testConfig, handler) }()
	c := Connect(replies, toServer, config)
	t.Cleanup(c.Close)
	return c
}

func echo(ctx context.Context, _ Op, s *Stream) error {
	var data []byte
	if err := s.Receive(ctx, 3<<20, blob(&data)); err != nil {
		return err
	}
	return s.Send(ctx, blob(&data))
}

func TestCallsSideBySideGetTheirOwnReplies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := pair(t, testConfig, echo)
		var calls sync.WaitGroup
		for i := range 3 * maxCalls {
			calls.Go(func() {
				var got []byte
				sent := make([]byte, map[int]int{1: maxPart - 3, 2: maxPart, 3: 2*maxPart + 1}[i]+i*7)
				_, _ = rand.NewChaCha8([32]byte{byte(i)}).Read(sent[:len(sent)/2])
				if err := c.Call(t.Context(), 1, blob(&sent), 3<<20, blob(&got)); err != nil || !bytes.Equal(got, sent) {
					t.Errorf("call %d: %d bytes came back as %d, %v", i, len(sent), len(got), err)
				}
			})
		}
		calls.Wait()
		if err := c.Call(t.Context(), 1, blob(new(make([]byte, 4<<20))), 0, nil); err == nil || !strings.Contains(err.Error(), "too long") {
			t.Errorf("a message past the limit gave %v", err)
		}
	})
}

func TestAnErrorKeepsItsClassAndLosesItsEscapes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := pair(t, testConfig, func(context.Context, Op, *Stream) error { return fmt.Errorf("\x1b[2J: %w", fs.ErrPermission) })
		err := c.Call(t.Context(), 1, nil, 0, nil)
		if !errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrNotExist) || err.Error() != "peer: ?[2J: permission denied" {
			t.Errorf("got %q", err)
		}
	})
}

func TestGivingUpACallStopsItsHandler(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stopped := make(chan bool)
		c := pair(t, testConfig, func(ctx context.Context, _ Op, _ *Stream) error { <-ctx.Done(); close(stopped); return nil })
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := c.Call(ctx, 1, nil, 0, nil); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
		if <-stopped; c.Err() != nil {
			t.Errorf("the connection ended: %v", c.Err())
		}
	})
}

func TestASlowHandlerIsNotTakenForADeadLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const count = 2 * serverBacklog >> 20
		data := make([]byte, 1<<20)
		fields := func(c *Codec) { c.Opaque(&data) }
		c := pair(t, testConfig, func(ctx context.Context, _ Op, s *Stream) (err error) {
			time.Sleep(10 * Silence)
			for i := 0; i < count && err == nil; i++ {
				err = s.Receive(ctx, 2<<20, blob(new([]byte)))
			}
			return err
		})
		start := time.Now()
		s, err := c.Open(t.Context(), 1, fields)
		for i := 1; i < count && err == nil; i++ {
			err = s.Send(t.Context(), fields)
		}
		if time.Since(start) < 10*Silence {
			t.Error("the server took in more than its backlog")
		}
		if err = errors.Join(err, s.Wait(t.Context())); err != nil {
			t.Error(err)
		}
	})
}

func TestBothEndsGiveUpOnSilence(t *testing.T) {
	for name, run := range map[string]func(io.Reader, io.Writer) error{
		"client": func(r io.Reader, w io.Writer) error {
			return Connect(r, w, testConfig).Call(context.Background(), 1, nil, 0, nil)
		},
		"server": func(r io.Reader, w io.Writer) error { return Serve(context.Background(), r, w, testConfig, echo) },
	} {
		synctest.Test(t, func(t *testing.T) {
			r, _ := pipe(t)
			_, w := pipe(t)
			start := time.Now()
			err := run(io.MultiReader(strings.NewReader(greeting+"1\n"), r), w)
			if took := time.Since(start); !IsLink(err) || took < Silence || took > Silence+time.Second {
				t.Errorf("the %s gave %v after %v", name, err, took)
			}
		})
	}
}

func TestTheRateIsKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := pair(t, Config{Rate: 1000}, func(ctx context.Context, _ Op, s *Stream) error { return s.Receive(ctx, 1<<20, blob(new([]byte))) })
		data, start := make([]byte, 100_000), time.Now()
		err := c.Call(t.Context(), 1, func(c *Codec) { c.Opaque(&data) }, 0, nil)
		if took := time.Since(start); err != nil || took < 99*time.Second || took > 101*time.Second {
			t.Errorf("it took %v: %v", took, err)
		}
	})
}

func TestAPipeThatEndsIsNoFileThatDoes(t *testing.T) {
	whole := greeting + "1\n\x0b\x05\x08abcd"
	for n := range len(whole) {
		c := Connect(strings.NewReader(whole[:n]), io.Discard, testConfig)
		if <-c.Done(); !IsLink(c.Err()) || errors.Is(c.Err(), io.ErrUnexpectedEOF) {
			t.Errorf("after %d bytes: %v", n, c.Err())
		}
	}
}

func FuzzFrames(f *testing.F) {
	f.Add([]byte("\x09\x01\x01\x0b\x03\x04\x01a\x00\x00\x0d\x03\x00\x00\x00"))
	f.Add([]byte("\x0b\xff\xff\xff\xff\x0f"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if frame, err := readFrame(bufio.NewReader(bytes.NewReader(data))); err == nil && len(frame.body) > len(data) {
			t.Errorf("%d bytes gave a body of %d", len(data), len(frame.body))
		}
		input := greeting + "1\n" + string(data)
		if err := Serve(t.Context(), strings.NewReader(input), io.Discard, testConfig, echo); !IsLink(err) {
			t.Errorf("the server ended with %v", err)
		}
		c := Connect(strings.NewReader(input), io.Discard, testConfig)
		_ = c.Call(t.Context(), 1, nil, Small, blob(new([]byte)))
		if <-c.Done(); !IsLink(c.Err()) {
			t.Errorf("the client ended with %v", c.Err())
		}
	})
}
