package versions

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/storage/s3/s3test"
)

func newS3Rig(t *testing.T) (handRig, *s3test.Server) {
	server, r := s3test.New(t), newHandRig(t)
	r.location = server.URL("store")
	return r, server
}

func (r handRig) expectClean(points int) {
	r.t.Helper()
	if result := r.verify(); result.Damaged() || result.Points != points {
		r.t.Errorf("verify gives %+v; want %d whole points", result, points)
	}
}

func TestS3RequestsFollowBytesAndNotFiles(t *testing.T) {
	r, server := newS3Rig(t)
	for i := range 10_000 {
		r.put(fmt.Sprint(i%100, "/", i), fmt.Appendf(noise(byte(i), 1400), "%d", i))
	}
	r.snap()
	if requests := server.Requests(); requests >= 60 {
		t.Errorf("a first backup made %d requests", requests)
	}
}

// The backup finds that it can reuse a chunk, and a prune takes the chunk before it commits.
func TestS3APruneCannotTakeWhatARunningBackupNeeds(t *testing.T) {
	r, server := newS3Rig(t)
	old, fresh := noise(1, 300_000), noise(2, 300_000)
	r.put("file", old)
	first := r.snap().Point
	r.put("file", nil)
	r.snap()
	r.put("file", old)
	r.put("fresh", fresh)
	rival := *r.rig
	rival.opts.CacheDir = memoryDir(t)
	pruned := make(chan error, 1)
	server.Once(http.MethodPut, "/head", func(w http.ResponseWriter, req *http.Request, serve http.HandlerFunc) {
		pruned <- rival.tryPrune(first.Name)
		serve(w, req)
	})
	third := r.snap()
	r.must(<-pruned)
	r.expect(third.Point.Number, "file", old)
	r.expect(third.Point.Number, "fresh", fresh)
	if size := third.BytesStored; size < 300_000 || size > 310_000 {
		t.Errorf("the second attempt stored %d bytes; want the pruned file, and not what the first had stored", size)
	}
	r.expectClean(2)
}

func TestS3ALostReplyMakesOnePoint(t *testing.T) {
	for _, overtaken := range []bool{false, true} {
		r, server := newS3Rig(t)
		r.put("file", noise(1, 5000))
		r.snap()
		r.put("file", noise(1, 5001))
		rival := *r.rig
		rival.opts.CacheDir = memoryDir(t)
		rivalErr := make(chan error, 1)
		server.Once(http.MethodPut, "/head", func(w http.ResponseWriter, req *http.Request, serve http.HandlerFunc) {
			s3test.LoseReply(w, req, func(w http.ResponseWriter, req *http.Request) {
				if serve(w, req); overtaken {
					rivalErr <- rival.try(func(s *Store) error { return s.SetCheckpoint(r.ctx, "rival", 2) })
				}
				close(rivalErr)
			})
		})
		r.snap()
		r.must(<-rivalErr)
		r.expect(2, "file", noise(1, 5001))
		r.expectClean(2)
	}
}

func TestS3UploadLimitHoldsABackupBack(t *testing.T) {
	r, _ := newS3Rig(t)
	r.put("file", noise(1, 500_000))
	r.opts.UploadLimit = 500_000
	began := time.Now()
	r.snap()
	if took := time.Since(began); took < 900*time.Millisecond { // a slow machine only makes it longer
		t.Errorf("it took %v", took)
	}
	r.expectClean(1)
}
