package versions

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/storage/s3/s3test"
)

// beforeFirstPackRead runs a rival once, just before a pack is read.
func beforeFirstPackRead(server *s3test.Server, rival func() error) <-chan error {
	var used atomic.Bool
	done := make(chan error, 1)
	server.SetHook(func(w http.ResponseWriter, req *http.Request, serve http.HandlerFunc) {
		if req.Method == http.MethodGet && strings.Contains(req.URL.Path, "/packs/") && !used.Swap(true) {
			done <- rival()
		}
		serve(w, req)
	})
	return done
}

// snapEdits makes points, between which one file grows, and returns their names.
func (r handRig) snapEdits(points int) (names []string) {
	for i := range points {
		r.put("file", noise(1, 5000+i))
		names = append(names, r.snap().Point.Name)
	}
	return names
}

func (r handRig) rivalHasRun(done <-chan error) {
	r.t.Helper()
	select {
	case err := <-done:
		r.must(err)
	default:
		r.t.Fatal("the rival did not run")
	}
}

func TestS3WhatARivalHasMovedIsNoDamageToABackup(t *testing.T) {
	r, server := newS3Rig(t)
	r.put("file", noise(1, 5000))
	first := r.snap().Point
	r.put("file", noise(1, 5001))
	done := beforeFirstPackRead(server, func() error { return r.elsewhere().tryPrune(first.Name) })
	result := r.snap()
	if r.rivalHasRun(done); result.Damaged != 0 {
		t.Errorf("the backup reports %d damaged chunks", result.Damaged)
	}
	r.expectClean(1)
}

func TestS3WhatARivalHasMovedIsNoDamageToAPrune(t *testing.T) {
	r, server := newS3Rig(t)
	names := r.snapEdits(4)
	done := beforeFirstPackRead(server, func() error { return r.elsewhere().tryPrune(names[0], names[2]) })
	r.with(func(s *Store) {
		if result, err := s.Prune(r.ctx, PruneOptions{Points: names[1:2]}); err != nil || result.Damaged != 0 {
			t.Errorf("the prune gives %v, and %d damaged chunks", err, result.Damaged)
		}
	})
	r.rivalHasRun(done)
	r.expectClean(1)
}

func TestS3APruneThatLostARaceJudgesAgain(t *testing.T) {
	r, server := newS3Rig(t)
	names := r.snapEdits(4)
	done := make(chan error, 1)
	server.Once(http.MethodPut, "/head", func(w http.ResponseWriter, req *http.Request, serve http.HandlerFunc) {
		done <- r.elsewhere().tryPrune(names[3])
		serve(w, req)
	})
	r.with(func(s *Store) {
		_, err := s.Prune(r.ctx, PruneOptions{Policy: Policy{Last: 2}})
		r.must(err)
		if r.rivalHasRun(done); !slices.Equal(r.pointNames(s), names[1:3]) {
			t.Errorf("keeping the last two leaves %q of %q", r.pointNames(s), names[:3])
		}
	})
}

// The head is read before the listing, which may then show a log that is half trimmed.
func TestS3ARivalThatShortensTheLogIsNoRollback(t *testing.T) {
	r, server := newS3Rig(t)
	r.location, r.encrypt = r.location+"-encrypted", true
	r.opts.Password = func() ([]byte, error) { return []byte("secret"), nil }
	r.create()
	r.put("file", []byte("first"))
	r.snap()
	other := r.elsewhere()
	var head string
	other.with(func(s *Store) {
		r.must(s.SetCheckpoint(r.ctx, "later", 1))
		log, err := journal.List(r.ctx, s.repo.Backend)
		r.must(err)
		head = log.Head.Paths()[0]
	})
	var used atomic.Bool
	done := make(chan error, 1)
	server.SetHook(func(w http.ResponseWriter, req *http.Request, serve http.HandlerFunc) {
		if req.Method == http.MethodDelete && strings.Contains(req.URL.Path, head) { // the rival has not got so far yet
			w.WriteHeader(http.StatusNoContent)
			return
		}
		if strings.HasSuffix(req.URL.Query().Get("prefix"), journal.Dir+"/") && !used.Swap(true) {
			done <- other.try(func(s *Store) error {
				return s.shared.Write(r.ctx, "test", func(w *repo.Writer) error { return w.Consolidate(r.ctx) })
			})
		}
		serve(w, req)
	})
	r.expect(1, "file", []byte("first"))
	r.rivalHasRun(done)
}
