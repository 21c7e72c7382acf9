package fusefs

import (
	"slices"
	"sync"

	"github.com/yesterfs/yesterfs/versions"
)

// smallFile is the size of the largest file that is pushed.
const smallFile = 256 << 10

const (
	// Each small file that the kernel has to ask for, after the first, doubles the
	// credit from firstCredit up to maxCredit. Pushing uses it up, so whoever stops
	// reading, or only lists, causes little work.
	firstCredit = 128 << 10
	maxCredit   = 16 << 20
	maxRuns     = 64 // folders that wait; the oldest is dropped
	batchSize   = 16 // files between looks at what is most urgent
)

// pusher puts small files into the kernel's page cache before they are asked for.
// That spares a reader of many files one round trip for each, and lets the store
// be fetched and decoded while the reader is busy with the file before.
type pusher struct {
	fs   *filesystem
	wake chan struct{}

	mu            sync.Mutex
	runs          []*run // the most urgent last, as in a depth-first walk
	grant, credit int64
	lastMiss      node
}

// A run is the part of one folder that is still to be pushed.
type run struct {
	dir   node
	after string
}

func newPusher(f *filesystem) *pusher { return &pusher{fs: f, wake: make(chan struct{}, 1)} }

// missed notes that the kernel had to ask for a small file.
func (p *pusher) missed(file node) {
	s := p.fs.paths.key(file.pathID())
	p.mu.Lock()
	defer p.mu.Unlock()
	previous := p.lastMiss
	if p.lastMiss = file; previous == file || previous.at(0) != file.at(0) {
		return // One file of a point is no pattern.
	}
	p.grant = min(max(2*p.grant, firstCredit), maxCredit)
	p.credit = p.grant
	p.schedule(file.at(s.parent), s.name)
}

// listed notes that a folder has been listed to its end.
func (p *pusher) listed(dir node) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.lastMiss.at(0) != dir.at(0):
	case p.credit > 0:
		p.schedule(dir, "")
	default:
		p.grant /= 2
	}
}

func (p *pusher) schedule(dir node, after string) {
	r := &run{dir: dir}
	if i := slices.IndexFunc(p.runs, func(r *run) bool { return r.dir == dir }); i >= 0 {
		r = p.runs[i]
		p.runs = slices.Delete(p.runs, i, i+1)
	} else if len(p.runs) == maxRuns {
		p.runs = slices.Delete(p.runs, 0, 1)
	}
	r.after = max(r.after, after)
	p.runs = append(p.runs, r)
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// serve pushes until the mount ends.
func (p *pusher) serve() {
	var buffer []byte
	batch := make([]versions.Entry, 0, batchSize)
	for {
		select {
		case <-p.fs.ctx.Done():
			return
		case <-p.wake:
		}
		if buffer == nil {
			buffer = make([]byte, smallFile)
		}
		for r, after := p.next(); r != nil && p.fs.ctx.Err() == nil; r, after = p.next() {
			if !p.pushBatch(r, after, batch, buffer) {
				p.finish(r)
			}
		}
	}
}

func (p *pusher) next() (r *run, after string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.credit <= 0 || len(p.runs) == 0 {
		return nil, ""
	}
	r = p.runs[len(p.runs)-1]
	return r, r.after
}

func (p *pusher) finish(r *run) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.runs = slices.DeleteFunc(p.runs, func(other *run) bool { return other == r })
}

// claim moves a run past a file, and reports whether to push it: the reader may
// have got there first.
func (p *pusher) claim(r *run, e *versions.Entry) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if e.Name <= r.after || p.credit <= 0 {
		return false
	}
	r.after = e.Name
	p.credit -= int64(blocks(e.Size)) * blockSize
	return true
}

// pushBatch pushes the next files of a run, and reports whether to go on with it.
// A failure is left for the read that needs the file.
func (p *pusher) pushBatch(r *run, after string, batch []versions.Entry, buffer []byte) bool {
	f := p.fs
	dir, err := f.entry(r.dir)
	if err != nil {
		return false
	}
	err = f.store.List(f.ctx, r.dir.point(), dir.ID, after, func(e *versions.Entry) bool {
		if e.Size <= smallFile && e.DataSize() > 0 {
			batch = append(batch, *e)
		}
		return len(batch) < batchSize
	})
	for i := range batch {
		if e := &batch[i]; p.claim(r, e) && !p.push(pointFolder{f}.child(r.dir, e), e, buffer[:e.Size]) {
			return false
		}
	}
	return err == nil && len(batch) == batchSize
}

func (p *pusher) push(n node, e *versions.Entry, data []byte) bool {
	file, err := p.fs.store.OpenFile(p.fs.ctx, e)
	if err != nil {
		return false
	}
	if count, _ := file.ReadAt(p.fs.ctx, data, 0); count != len(data) {
		return false
	}
	// The kernel refuses a file that it has not been told of: then the folder was not listed.
	return p.fs.kernel.InodeNotifyStoreCache(uint64(n), 0, data).Ok()
}
