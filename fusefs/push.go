package fusefs

import (
	"slices"
	"sync"

	"github.com/yesterfs/yesterfs/versions"
)

// smallFile is the size of the largest file that is pushed in one piece.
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

// pusher puts files into the kernel's page cache before they are asked for. That spares
// a reader one round trip for each small file, and for each 128 KiB of a large one, and
// lets the store be fetched and decoded while the reader is busy with what came before.
type pusher struct {
	fs    *filesystem
	wake  chan struct{}
	trail trail // only serve touches it

	mu            sync.Mutex
	runs          []*run // the most urgent last, as in a depth-first walk
	grant, credit int64
	lastMiss      node
	copying       bool // large files are being read through, and not only looked into
	lastLarge     node // the last large file whose start the kernel asked for, until it reads on
}

// A run is the part of one folder, or of one large file, that is still to be pushed.
type run struct {
	node  node
	after string    // in a folder
	file  *openFile // nil for a folder
}

func newPusher(f *filesystem) *pusher { return &pusher{fs: f, wake: make(chan struct{}, 1)} }

// missed notes that the kernel had to ask for a small file.
func (p *pusher) missed(file node) {
	p.mu.Lock()
	defer p.mu.Unlock()
	previous := p.lastMiss
	if p.lastMiss = file; previous == file || previous.at(0) != file.at(0) {
		return // One file of a point is no pattern.
	}
	p.goOnAfter(file)
}

// goOnAfter raises the credit, and schedules the rest of a file's folder.
func (p *pusher) goOnAfter(file node) {
	p.grant = min(max(2*p.grant, firstCredit), maxCredit)
	if p.credit = p.grant; file.inPoint() {
		s := p.fs.paths.key(file.pathID())
		p.schedule(run{node: file.at(s.parent), after: s.name})
	}
}

// listed notes that a folder has been listed to its end.
func (p *pusher) listed(dir node) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.lastMiss.at(0) != dir.at(0):
	case p.credit > 0:
		p.schedule(run{node: dir})
	default:
		p.grant /= 2
	}
}

// schedule makes a run the most urgent. A folder's never goes back.
func (p *pusher) schedule(wanted run) {
	r := &run{node: wanted.node}
	if i := slices.IndexFunc(p.runs, func(r *run) bool { return r.node == wanted.node }); i >= 0 {
		r = p.runs[i]
		p.runs = slices.Delete(p.runs, i, i+1)
	} else if len(p.runs) == maxRuns {
		p.runs = slices.Delete(p.runs, 0, 1)
	}
	r.after, r.file = max(r.after, wanted.after), wanted.file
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
			buffer = make([]byte, pushSize)
		}
		for r, now := p.next(); r != nil && p.fs.ctx.Err() == nil; r, now = p.next() {
			if now.file != nil && !p.pushPiece(now.node, now.file, buffer) || now.file == nil && !p.pushBatch(r, now.after, batch, buffer) {
				p.finish(r)
			}
		}
	}
}

// next returns the most urgent run, and a copy of it to read without the lock.
func (p *pusher) next() (r *run, now run) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.credit <= 0 {
		// Their reader may have left, and another's credit must not go to them. If not, it will ask again.
		p.runs, p.copying = slices.DeleteFunc(p.runs, func(r *run) bool { return r.file != nil }), false
	}
	if p.credit <= 0 || len(p.runs) == 0 {
		return nil, now
	}
	r = p.runs[len(p.runs)-1]
	return r, *r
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
	if r.after = e.Name; e.Size > smallFile {
		return p.copying
	}
	p.credit -= int64(blocks(e.Size)) * blockSize
	return true
}

// pushBatch pushes the next files of a run, and reports whether to go on with it.
// A failure is left for the read that needs the file.
func (p *pusher) pushBatch(r *run, after string, batch []versions.Entry, buffer []byte) bool {
	f := p.fs
	dir, err := f.entry(r.node)
	if err != nil {
		return false
	}
	err = f.store.List(f.ctx, r.node.point(), dir.ID, after, func(e *versions.Entry) bool {
		if e.DataSize() > 0 {
			batch = append(batch, *e)
		}
		return len(batch) < batchSize
	})
	for i := range batch {
		e := &batch[i]
		if !p.claim(r, e) {
			continue
		}
		n := pointFolder{f}.child(r.node, e)
		if e.Size > smallFile {
			p.startLarge(n, f.files.add(n, f.prepare(*e)))
			return true
		}
		if file, err := f.store.OpenFile(f.ctx, e); err != nil || !p.push(n, file, buffer[:e.Size], 0) {
			return false
		}
	}
	return err == nil && len(batch) == batchSize
}

// push fills data from an offset of a file, and hands it to the kernel.
func (p *pusher) push(n node, file *versions.File, data []byte, offset int64) bool {
	if count, _ := file.ReadAt(p.fs.ctx, data, offset); count != len(data) {
		return false
	}
	// The kernel refuses a file that it has not been told of: then the folder was not listed.
	return p.fs.kernel.InodeNotifyStoreCache(uint64(n), offset, data).Ok()
}
