package s3

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/storage/s3/s3test"
)

func TestS3RacingWritersLoseNoCommit(t *testing.T) {
	url := s3test.Store(t)
	const writers, commits = 4, 10
	var g errgroup.Group
	for writer := range writers {
		b := mustOpen(t, url)
		g.Go(func() error {
			for done, tries := 0, 0; done < commits && tries < 1000; tries++ {
				data, version, err := b.Head(t.Context())
				if err == nil {
					_, err = b.SwapHead(t.Context(), version, strconv.AppendInt(data, int64(writer), 10))
				}
				if err == nil {
					done++
				} else if !errors.Is(err, storage.ErrConflict) {
					return err
				}
			}
			return nil
		})
	}
	is(t, g.Wait(), nil)
	if data, _, err := mustOpen(t, url).Head(t.Context()); err != nil || len(data) != writers*commits {
		t.Fatalf("the head is %q, %v", data, err)
	}
}

func TestServerWithoutConditionsIsRecognised(t *testing.T) {
	for _, spoil := range []func(*s3test.Server){
		func(s *s3test.Server) { s.SetQuirks(s3test.Quirks{IgnoreIfMatch: true}) },
		func(s *s3test.Server) { s.SetQuirks(s3test.Quirks{IgnoreIfNoneMatch: true}) },
		func(s *s3test.Server) { s.SetHook(s3test.Refuse(501, "NotImplemented")) },
		func(s *s3test.Server) { s.SetHook(s3test.Refuse(400, "InvalidArgument")) },
		func(s *s3test.Server) { s.SetHook(s3test.Refuse(412, "PreconditionFailed")) },
	} {
		server, b := mocked(t)
		spoil(server)
		says(t, b.CheckWritable(t.Context()), "does not honour conditional writes")
		_, err := b.SwapHead(t.Context(), "", []byte("1"))
		says(t, err, "does not honour conditional writes")
		if keys := server.Keys(); len(keys) > 0 {
			t.Errorf("left %q", keys)
		}
	}
}

func TestCommitSurvivesAFaultInAnyRequest(t *testing.T) {
	for _, hook := range []s3test.Hook{s3test.LoseReply, s3test.LoseRequest, s3test.Refuse(409, "ConditionalRequestConflict")} {
		const requests = 7 // five to probe, and two commits
		for n := 1; n <= requests; n++ {
			server, b := mocked(t)
			server.SetHook(func(w http.ResponseWriter, r *http.Request, serve http.HandlerFunc) {
				if server.Requests() == n {
					hook(w, r, serve)
				} else {
					serve(w, r)
				}
			})
			version, err := b.SwapHead(t.Context(), "", []byte("1"))
			is(t, err, nil)
			version, err = b.SwapHead(t.Context(), version, []byte("2"))
			is(t, err, nil)
			if data, now, err := b.Head(t.Context()); string(data) != "2" || now != version || len(server.Keys()) != 1 || server.Requests() <= requests+1 {
				t.Errorf("fault at %d: head %q, %v, keys %q, %d requests", n, data, err, server.Keys(), server.Requests())
			}
		}
	}
}

func TestUnansweredCommit(t *testing.T) {
	server, b := mocked(t)
	version, err := b.SwapHead(t.Context(), "", []byte("1"))
	is(t, err, nil)

	server.Once(http.MethodPut, "/head", func(w http.ResponseWriter, r *http.Request, serve http.HandlerFunc) {
		server.SetObject("store/head", []byte("theirs"))
		s3test.LoseReply(w, r, serve)
	})
	_, err = b.SwapHead(t.Context(), version, []byte("2"))
	is(t, err, storage.ErrConflict)

	server.SetObject("store/head", nil)
	_, err = b.SwapHead(t.Context(), version, []byte("2"))
	is(t, err, storage.ErrConflict)

	// The write arrives, and from then on nothing can be read: that is no conflict.
	server.SetHook(func(w http.ResponseWriter, r *http.Request, serve http.HandlerFunc) {
		if len(server.Keys()) == 0 || r.Method == http.MethodGet {
			serve(httptest.NewRecorder(), r)
			w.WriteHeader(http.StatusBadGateway)
		} else {
			serve(w, r)
		}
	})
	_, err = b.SwapHead(t.Context(), "", []byte("3"))
	says(t, err, "no word whether")
}
