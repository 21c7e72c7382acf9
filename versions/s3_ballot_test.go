package versions

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/storage/s3/s3test"
)

// Some servers refuse the conditions, and others ignore them.
var withoutConditions = []s3test.Quirks{{RefuseConditions: true}, {IgnoreIfMatch: true, IgnoreIfNoneMatch: true}}

func TestRandomHistoriesWithoutConditionalWritesEqualTheModel(t *testing.T) {
	eachSeed(t, soakSize(t, "YESTERFS_S3_HISTORIES", 2), func(t *testing.T, seed uint64) {
		r, server := newModelRig(t, seed), s3test.New(t)
		server.SetQuirks(withoutConditions[seed%2])
		r.location = server.URL("store")
		r.runHistory(seed)
		if ballots := slices.DeleteFunc(server.Keys(), func(key string) bool { return !strings.Contains(key, "/ballots/") }); len(ballots) != 1 {
			t.Errorf("the ballots %q are left", ballots)
		}
	})
}

func TestAWriterWithoutConditionalWritesIsKilledOrSuspendedAtEachRequest(t *testing.T) {
	eachInterruption(t, 7, func() lockless { return &inBucket{quirks: withoutConditions[1]} })
}

func TestAWriterWithConditionalWritesIsKilledOrSuspendedAtEachRequest(t *testing.T) {
	eachInterruption(t, 11, func() lockless { return &inBucket{} })
}

type inBucket struct {
	quirks s3test.Quirks
	server *s3test.Server
}

func (b *inBucket) place(t *testing.T, folder string) string {
	b.server = s3test.New(t)
	b.server.SetQuirks(b.quirks)
	for _, pattern := range []string{"config*", "packs/*", "log/*"} {
		paths, _ := filepath.Glob(filepath.Join(folder, pattern)) // The pattern is sound.
		for _, path := range paths {
			data, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			b.server.SetObject("store"+path[len(folder):], data)
			b.server.SetObject("store/head", []byte(strings.TrimSuffix(filepath.Base(path), ".copy"))) // the last one counts
		}
	}
	return b.rivalLocation(0)
}

func (b *inBucket) interrupt(n int, kill bool, pause func()) (end func() bool) {
	requests := newCountdown(n, pause)
	b.server.SetHook(func(w http.ResponseWriter, r *http.Request, serve http.HandlerFunc) {
		if requests.next() && kill {
			s3test.Refuse(http.StatusForbidden, "AccessDenied")(w, r, serve)
		} else {
			serve(w, r)
		}
	})
	return func() bool {
		b.server.SetHook(nil)
		return requests.end()
	}
}

func (b *inBucket) rivalLocation(int) string { return b.server.URL("store") }

func TestWritersThatRaceWithoutConditionalWritesLoseNoCommit(t *testing.T) {
	r, server := newS3Rig(t)
	server.SetQuirks(s3test.Quirks{RefuseConditions: true, PageSize: 2}) // so a listing is no snapshot
	r.put("file", noise(1, 5000))
	r.snap()
	var writers sync.WaitGroup
	var acknowledged sync.Map
	for writer := range 3 {
		own := r.elsewhere()
		writers.Go(func() {
			for i := range soakSize(t, "YESTERFS_BALLOT_RACES", 5) {
				name := fmt.Sprint("writer", writer, "-", i)
				if own.try(func(s *Store) error { return s.SetCheckpoint(r.ctx, name, 1) }) == nil {
					acknowledged.Store(name, true)
				}
			}
		})
	}
	writers.Wait()
	r.with(func(s *Store) {
		all, err := s.Checkpoints(r.ctx)
		if r.must(err); len(all) == 0 {
			t.Error("no writer got through")
		}
		for _, k := range all {
			acknowledged.Delete(k.Name)
		}
	})
	for name := range acknowledged.Range {
		t.Errorf("the checkpoint %s is lost", name)
	}
	r.expectClean(1)
}

// The request leaves a writer that is killed, and arrives when the entry that it names is long gone.
func TestAHeadThatArrivesLateHidesNothing(t *testing.T) {
	r, server := newS3Rig(t)
	server.SetQuirks(withoutConditions[0])
	r.encrypt = true // so that going back would count as a rollback too
	r.create()
	names := r.snapEdits(1)
	late := server.Object("store/head")
	names = append(names, r.snapEdits(3)...)
	r.must(r.tryPrune(names[0]))
	server.SetObject("store/head", late)
	r.expectClean(3)

	// Nor does a writer that is killed after its promise.
	var promised atomic.Bool
	server.SetHook(func(w http.ResponseWriter, req *http.Request, serve http.HandlerFunc) {
		if promised.Load() {
			s3test.Refuse(http.StatusForbidden, "AccessDenied")(w, req, serve)
			return
		}
		promised.Store(req.Method == http.MethodPut && strings.Contains(req.URL.Path, "/ballots/"))
		serve(w, req)
	})
	if r.tryPrune(names[1]) == nil {
		t.Fatal("the prune was not stopped")
	}
	server.SetHook(nil)
	server.SetObject("store/head", late)
	r.expectClean(3)
}

// A rival commits between the promise and the vote. The listing that should show that
// misses its ballot, which a further commit replaces meanwhile.
func TestAListingThatMissesAHigherBallotCommitsNothing(t *testing.T) {
	r, server := newS3Rig(t)
	server.SetQuirks(withoutConditions[0])
	r.snapEdits(1)
	set := func(r handRig, name string) error {
		return r.try(func(s *Store) error { return s.SetCheckpoint(r.ctx, name, 1) })
	}
	rival, done := r.elsewhere(), make(chan error, 1)
	server.SetHook(func(w http.ResponseWriter, vote *http.Request, serve http.HandlerFunc) {
		if vote.Method == http.MethodPut && strings.Count(vote.URL.Path, ",") == 3 {
			server.SetHook(nil)
			first := set(rival, "first")
			server.Once(http.MethodGet, "/", func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
				done <- errors.Join(first, set(rival, "second"))
				fmt.Fprintf(w, "<ListBucketResult><Contents><Key>%s</Key></Contents></ListBucketResult>", strings.TrimPrefix(vote.URL.Path, "/bucket/"))
			})
		}
		serve(w, vote)
	})
	r.must(set(r, "own"))
	r.rivalHasRun(done)
	r.with(func(s *Store) {
		if all, err := s.Checkpoints(r.ctx); err != nil || len(all) != 3 {
			t.Errorf("the checkpoints are %v, %v", all, err)
		}
	})
}

func TestAStoreOutlivesItsServerGainingAndLosingConditionalWrites(t *testing.T) {
	r, server := newS3Rig(t)
	for i, quirks := range []s3test.Quirks{withoutConditions[0], {}, withoutConditions[1], {}} {
		server.SetQuirks(quirks)
		r.snapEdits(1)
		r.expectClean(i + 1)
	}
}

func TestOfTwoCreatorsWithoutConditionalWritesOneWins(t *testing.T) {
	for n, more := 1, true; more; n++ {
		r, server := newS3Rig(t)
		server.SetQuirks(withoutConditions[0])
		r.encrypt = true
		create := func(r *rig) (id string) {
			if s, err := r.openWith(r.opts, createStore(true)); err == nil {
				defer s.Close()
				return s.ID()
			}
			return ""
		}
		var rivalID string
		end := (&inBucket{server: server}).interrupt(n, false, func() { rivalID = create(r.elsewhere().rig) })
		id := create(r.rig)
		if more = end(); id != "" && rivalID != "" {
			t.Fatalf("with a rival at request %d, both have made a store", n)
		}
		if id += rivalID; id != "" {
			r.elsewhere().with(func(s *Store) {
				if s.ID() != id {
					t.Errorf("with a rival at request %d, the winner's key is overwritten", n)
				}
			})
		}
	}
}

func TestAnIdleReaderAsksOnlyForTheHead(t *testing.T) {
	for _, quirks := range []s3test.Quirks{{}, withoutConditions[0]} {
		r, server := newS3Rig(t)
		server.SetQuirks(quirks)
		r.snapEdits(1)
		r.elsewhere().with(func(s *Store) {
			asked := make(chan string, 10)
			server.SetHook(func(w http.ResponseWriter, req *http.Request, serve http.HandlerFunc) {
				asked <- req.URL.RequestURI()
				serve(w, req)
			})
			if changed, err := s.Refresh(r.ctx); changed || err != nil || len(asked) != 1 || <-asked != "/bucket/store/head" || s.PollInterval() != 30*time.Second {
				t.Errorf("looking for news gives %v, %v, or takes more than the head", changed, err)
			}
			server.SetHook(nil)
			r.snapEdits(1)
			if changed, err := s.Refresh(r.ctx); !changed || err != nil {
				t.Errorf("a new point gives %v, %v", changed, err)
			}
		})
	}
}
