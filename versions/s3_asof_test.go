package versions

import (
	"net/http"
	"slices"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/storage/s3/s3test"
)

func TestS3AsOfPassesOverEntriesThatWereNeverCommitted(t *testing.T) {
	r, server := newS3Rig(t)
	r.put("file", noise(1, 5000))
	r.snap()
	list := func() (log *journal.Log) {
		r.with(func(s *Store) {
			var err error
			log, err = journal.List(r.ctx, s.repo.Backend)
			r.must(err)
		})
		return log
	}
	checkpointsAsOf := func(seq uint64) (names []string, err error) {
		past := *r.rig
		past.opts.AsOf, past.opts.CacheDir = seq, memoryDir(t)
		err = past.try(func(s *Store) error {
			all, err := s.Checkpoints(r.ctx)
			for _, k := range all {
				names = append(names, k.Name)
			}
			return err
		})
		return names, err
	}
	set := func(name string) error {
		return r.try(func(s *Store) error { return s.SetCheckpoint(r.ctx, name, 1) })
	}
	// Rivals sort by their hashes, so with many the true one is seldom the last.
	for range 12 {
		server.Once(http.MethodPut, "/head", s3test.Refuse(http.StatusForbidden, "AccessDenied"))
		if set("uncommitted") == nil {
			t.Fatal("the commit was not stopped")
		}
	}
	log := list()
	next := log.Head.Seq + 1
	if last := log.Entries[len(log.Entries)-1]; last.Seq != next {
		t.Fatalf("the stopped writers left no entry %d", next)
	}
	if names, err := checkpointsAsOf(next); err == nil {
		t.Errorf("an entry past the head opens, with the checkpoints %q", names)
	}
	for _, name := range []string{"first", "second"} {
		r.must(set(name))
		if names, err := checkpointsAsOf(next); err != nil || !slices.Equal(names, []string{"first"}) {
			t.Errorf("after %q, entry %d has the checkpoints %q, %v", name, next, names, err)
		}
	}
}
