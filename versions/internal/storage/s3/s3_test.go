package s3

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/storage/s3/s3test"
	"github.com/yesterfs/yesterfs/versions/internal/storage/storagetest"
)

func is(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got error %v, want %v", got, want)
	}
}

func says(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || errors.Is(err, fs.ErrNotExist) ||
		errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, storage.ErrConflict) {
		t.Errorf("got error %v, want one that says %q and passes for nothing else", err, want)
	}
}

func mustOpen(t *testing.T, url string) *Bucket {
	t.Helper()
	b, err := Open(t.Context(), url, "")
	is(t, err, nil)
	t.Cleanup(func() { b.Close() })
	return b
}

// mocked returns a bucket that does not pause for long between attempts.
func mocked(t *testing.T) (*s3test.Server, *Bucket) {
	server := s3test.New(t)
	b := mustOpen(t, server.URL("store"))
	b.patience.pause, b.patience.maxPause = time.Millisecond, time.Millisecond
	return server, b
}

// Tests with S3 in their name also run against a real server.
func TestS3Conformance(t *testing.T) {
	storagetest.Run(t, func(t *testing.T) storage.Backend { return mustOpen(t, s3test.Store(t)+"/a b+é%41") })
}

func TestS3ListsMoreThanOnePage(t *testing.T) {
	b := mustOpen(t, s3test.Store(t))
	const files = 1010
	var g errgroup.Group
	g.SetLimit(8)
	for i := range files {
		g.Go(func() error { return b.Put(t.Context(), fmt.Sprintf("packs/%04d", i), nil) })
	}
	is(t, g.Wait(), nil)
	infos, err := b.List(t.Context(), "packs")
	if err != nil || len(infos) != files || infos[files-1].Name != "1009" {
		t.Fatalf("listed %d files: %v", len(infos), err)
	}
}

func TestS3MissingBucketIsNotAnEmptyStore(t *testing.T) {
	s3test.Store(t)
	b := mustOpen(t, "s3://no-such-bucket")
	_, err := b.Get(t.Context(), "config", 9)
	says(t, err, "create the bucket")
	_, err = b.List(t.Context(), "")
	says(t, err, "create the bucket")
	_, _, err = b.Head(t.Context())
	says(t, err, "create the bucket")
}

func TestQuirkyServerConforms(t *testing.T) {
	storagetest.Run(t, func(t *testing.T) storage.Backend {
		server := s3test.New(t)
		server.SetQuirks(s3test.Quirks{BareETag: true, Region: "eu-west-2", PageSize: 1})
		server.SetObject(".tmp-probe-left", []byte{})
		return mustOpen(t, server.URL(""))
	})
}

func TestOneRequestEach(t *testing.T) {
	server, b := mocked(t)
	is(t, b.Put(t.Context(), "packs/a", make([]byte, 20<<20)), nil)
	is(t, b.ReadAt(t.Context(), "packs/a", make([]byte, 9), 9), nil)
	_, err := b.Get(t.Context(), "packs/a", 20<<20)
	is(t, err, nil)
	is(t, b.Delete(t.Context(), "packs/a"), nil)
	if server.Requests() != 4 {
		t.Errorf("%d requests", server.Requests())
	}
}

// half sends half of the reply, then does something else.
func half(then func(*http.Request)) s3test.Hook {
	return func(w http.ResponseWriter, r *http.Request, serve http.HandlerFunc) {
		reply := httptest.NewRecorder()
		serve(reply, r)
		if r.Method == http.MethodGet {
			maps.Copy(w.Header(), reply.Header())
			w.WriteHeader(reply.Code)
			_, _ = w.Write(reply.Body.Bytes()[:reply.Body.Len()/2])
			w.(http.Flusher).Flush()
		}
		then(r)
		panic(http.ErrAbortHandler)
	}
}

func TestPassingFaultsAreRetried(t *testing.T) {
	data := storagetest.Bytes(1, 100_000)
	for name, hook := range map[string]s3test.Hook{
		"slow down": s3test.Refuse(503, "SlowDown"), "internal": s3test.Refuse(500, "InternalError"),
		"timeout": s3test.Refuse(400, "RequestTimeout"), "lost request": s3test.LoseRequest, "lost reply": s3test.LoseReply,
		"cut": half(func(*http.Request) {}), "stall": half(func(r *http.Request) { <-r.Context().Done() }),
	} {
		t.Run(name, func(t *testing.T) {
			server, b := mocked(t)
			if name == "stall" { // On a busy machine sound requests stall too, and need their own retries.
				b.patience.stall, b.patience.attempts, b.patience.unseen = 200*time.Millisecond, 500, 500
			}
			server.Once(http.MethodPut, "", hook)
			is(t, b.Put(t.Context(), "config", data), nil)
			server.Once(http.MethodGet, "", hook)
			whole, err := b.Get(t.Context(), "config", 1<<20)
			is(t, err, nil)
			server.Once(http.MethodGet, "", hook)
			part := make([]byte, 5000)
			is(t, b.ReadAt(t.Context(), "config", part, 7), nil)
			server.Once(http.MethodGet, "", hook)
			infos, err := b.List(t.Context(), "")
			if err != nil || len(infos) != 1 || !bytes.Equal(whole, data) || !bytes.Equal(part, data[7:5007]) || server.Requests() < 8 {
				t.Errorf("wrong bytes, or listed %v, %v, in %d requests", infos, err, server.Requests())
			}
		})
	}
}

func TestLastingFaultsAreExplained(t *testing.T) {
	server, b := mocked(t)
	ctx := t.Context()
	is(t, b.Put(ctx, "config", make([]byte, 100)), nil)
	for want, hook := range map[string]s3test.Hook{
		"after 12 attempts": half(func(*http.Request) {}),
		"s3:ListBucket":     s3test.Refuse(403, "AccessDenied"),
		"(Odd?[2J)":         s3test.Refuse(400, "Odd\u009b[2J"),
		"another range": func(w http.ResponseWriter, r *http.Request, serve http.HandlerFunc) {
			r.Header.Set("Range", "bytes=0-9")
			serve(w, r)
		},
	} {
		server.SetHook(hook)
		says(t, b.ReadAt(ctx, "config", make([]byte, 10), 5), want)
	}
	server.SetHook(nil)
	server.SetQuirks(s3test.Quirks{IgnoreRange: true, PageSize: 1})
	says(t, b.ReadAt(ctx, "config", make([]byte, 10), 5), "ignores ranges")

	server.Once(http.MethodPut, "", s3test.Refuse(403, "QuotaExceeded"))
	is(t, b.Put(ctx, "other", nil), syscall.ENOSPC)
	says(t, b.Put(ctx, "head", nil), "only by a commit")
}

func TestListingIsWholeOrAnError(t *testing.T) {
	server, b := mocked(t)
	server.SetQuirks(s3test.Quirks{PageSize: 1})
	for _, key := range []string{"store/", "store/a", "store/b", "store2/c"} {
		server.SetObject(key, []byte{})
	}
	if infos, err := b.List(t.Context(), ""); err != nil || len(infos) != 2 {
		t.Errorf("listed %v, %v", infos, err)
	}
	for _, hook := range []s3test.Hook{
		func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) { fmt.Fprint(w, "<html>Log in</html>") },
		func(w http.ResponseWriter, r *http.Request, serve http.HandlerFunc) {
			r.URL.RawQuery = "prefix=store/" // the first page, for ever
			serve(w, r)
		},
	} {
		server.SetHook(hook)
		_, err := b.List(t.Context(), "")
		says(t, err, "does not answer like S3")
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	server.SetHook(func(w http.ResponseWriter, r *http.Request, serve http.HandlerFunc) {
		serve(w, r)
		cancel()
	})
	_, err := b.List(ctx, "")
	is(t, err, context.Canceled)
}

func FuzzCheckRange(f *testing.F) {
	f.Add("bytes 5-14/100", int64(10))
	f.Fuzz(func(t *testing.T, header string, length int64) {
		if checkRange(header, length, 5, 14) == nil && !strings.Contains(header, "5-") {
			t.Errorf("accepted %q", header)
		}
	})
}
