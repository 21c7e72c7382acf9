// Package restore writes a point, or parts of it, into a folder.
//
// It works in three passes. The first walks the point in the order of the packs,
// making folders that only their owner can enter, while workers write the files.
// The second adds the other names of hard-linked files. The last gives each folder
// its metadata, children first, since that may shut the writer out.
//
// Every call is relative to an open folder, takes a single name and follows no
// symlink. So nothing is written outside the destination, and no path is too long.
package restore

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/read"
)

// Job is one restore.
type Job struct {
	Index  *index.Index
	Reader *read.Reader
	Point  *index.Point
	Dest   string
	Wanted *Selection
	// Store is the store's own folder, if it is local. Nothing is written there.
	Store                    string
	Overwrite, NumericOwners bool
	DryRun                   bool
	// SyncEach syncs each file and folder, and not the whole filesystem at the end.
	// That is quicker for a few files on a busy disk.
	SyncEach bool
	Meter    *progress.Meter
	// Replacing, if set, is called just before something is replaced, and may move it
	// away. An error leaves it in place. It is called from several goroutines.
	Replacing func(path string) error
	// Done, if set, is told, one call at a time, of each entry but a folder that is restored.
	Done func(path string)
	// Warn is told, one call at a time, of each path that is not restored.
	Warn func(path string, err error)
}

// A worker takes small files in runs, so that it has a frame to itself.
const (
	batchFiles = 32
	batchBytes = 512 << 10
)

// task is an entry other than a folder, and where it goes.
type task struct {
	dir   *folder
	open  *descriptor // of dir, in the first pass
	entry index.Entry
	links *linkGroup
}

type run struct {
	Job
	*report
	ctx    context.Context
	stop   context.CancelCauseFunc
	owners owners
	store  *identity
	share  int // see descriptorShare

	// Only the walk touches these.
	seen    map[uint64]bool
	groups  map[index.State]*linkGroup
	later   []task // further names of hard-linked files
	batch   []task
	size    int64
	batches chan []task

	named atomic.Bool // files without a name have been found not to work here
}

// Run restores. An error is what stopped the whole job; the result counts the rest.
func Run(ctx context.Context, job Job) (Result, error) {
	r := &run{
		Job: job, report: &report{warn: job.Warn}, store: identify(job.Store), share: descriptorShare(),
		seen: map[uint64]bool{}, groups: map[index.State]*linkGroup{}, batches: make(chan []task),
	}
	r.ctx, r.stop = context.WithCancelCause(ctx)
	defer r.stop(nil)
	if !job.NumericOwners {
		r.owners = ownersByName(job.Point)
	}
	if job.DryRun {
		return r.preview()
	}
	if job.Meter != nil {
		files, bytes, err := job.Wanted.measure(ctx, job.Index, job.Point)
		if err != nil {
			return Result{}, err
		}
		job.Meter.Stage("restoring", files, bytes)
	}
	root, err := r.openDest()
	if err != nil {
		return Result{}, err
	}
	defer root.release()
	r.writeFiles(root)
	r.addLinks(root)
	r.finishSubfolders(root, 0)
	r.finish(root)
	if err := context.Cause(r.ctx); err != nil {
		return r.result(), err
	}
	if job.SyncEach {
		return r.result(), nil
	}
	job.Meter.Stage("syncing", 0, 0)
	if err := syncFilesystem(root.fd); err != nil {
		return r.result(), errUnsynced(job.Dest, err)
	}
	return r.result(), nil
}

func errUnsynced(dir string, cause error) error {
	return fmt.Errorf("the files in %s may not have reached the disk: %w", dir, cause)
}

func (r *run) writeFiles(root *folder) {
	workers := min(2*runtime.GOMAXPROCS(0), 16)
	if r.Overwrite && !root.fresh { // they wait for the disk before each replacement
		workers = 16
	}
	var running sync.WaitGroup
	for range workers {
		running.Go(func() {
			w := writer{run: r}
			for batch := range r.batches {
				for i := range batch {
					w.restore(&batch[i], batch[i].open.fd)
					batch[i].open.release()
				}
			}
		})
	}
	if err := r.walk(root, r.Wanted, 0); err != nil {
		r.stop(err)
	}
	r.batches <- r.batch
	close(r.batches)
	running.Wait()
}

func (r *run) walk(dir *folder, wanted *Selection, depth int) error {
	return r.eachPart(dir, wanted, depth, func(e *index.Entry, wanted *Selection) (failed error) {
		if !e.IsDir() {
			r.queue(task{dir: dir, entry: *e})
		} else if child, err := r.enter(dir, e, wanted.whole || wanted.itself); err != nil {
			r.fail(dir, e, err)
		} else {
			r.descend(child, depth, func() { failed = r.walk(child, wanted, depth+1) })
			child.release()
		}
		return failed
	})
}

// eachPart calls visit for each wanted entry of a folder, with what is wanted of that entry.
func (r *run) eachPart(dir *folder, wanted *Selection, depth int, visit func(*index.Entry, *Selection) error) (failed error) {
	if depth > catalog.MaxDepth {
		return catalog.ErrTooDeep
	}
	step := func(e *index.Entry, wanted *Selection) bool {
		failed = cmp.Or(visit(e, wanted), context.Cause(r.ctx))
		return failed == nil
	}
	if !wanted.whole {
		for _, part := range wanted.inOrder() {
			if !step(&part.entry, part) {
				break
			}
		}
		return failed
	}
	if r.seen[dir.state.ID] {
		return catalog.ErrRepeated
	}
	r.seen[dir.state.ID] = true
	err := r.Index.List(dir.state.ID, r.Point.Number, "", func(e *index.Entry) bool { return step(e, wanted) })
	return cmp.Or(err, failed)
}

func (r *run) replacing(dir *folder, name string) error {
	if r.Replacing == nil {
		return nil
	}
	return r.Replacing(dir.pathOf(name))
}

func (r *run) queue(t task) {
	if t.entry.Group != 0 {
		// A damaged index cannot make two different files one.
		key := t.entry.State
		key.ID = 0
		if t.links = r.groups[key]; t.links != nil {
			r.later = append(r.later, t)
			return
		}
		t.links = &linkGroup{}
		r.groups[key] = t.links
	}
	t.open = t.dir.retain()
	r.batch, r.size = append(r.batch, t), r.size+min(t.entry.Size, batchBytes)
	if len(r.batch) >= r.share || r.size >= batchBytes {
		r.batches <- r.batch
		r.batch, r.size = make([]task, 0, batchFiles), 0
	}
}
