package fusefs

import "os"

const (
	// pushSize is how much of a large file is pushed at once.
	pushSize = 512 << 10
	// A file counts as being read through once the kernel has asked for this much of it in sequence.
	readThrough = 1 << 20
)

// progress is how far a large file has been read and pushed. The pusher's lock guards it.
type progress struct {
	asked      int64 // the end of the kernel's furthest request
	inSequence int64 // the bytes that it has asked for since its last jump
	pushed     int64 // where the next push starts
}

// asked notes a request for a part of a large file. The kernel makes none for what has
// been pushed, so a request where the pushing has got to is in sequence too.
func (p *pusher) asked(n node, o *openFile, start, end int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if start == 0 && o.pushed >= o.size { // The kernel has dropped it since.
		o.progress = progress{}
	}
	if start == 0 && o.pushed == 0 {
		// A file manager reads the start of every file, to tell its type.
		p.copying, p.lastLarge = p.copying && p.lastLarge == 0, n
	}
	slack := 2 * max(end-start, pushSize) // Requests may overtake each other.
	if start < o.asked-slack || start > max(o.asked, o.pushed)+slack {
		o.progress = progress{}
	}
	o.asked, o.inSequence = max(o.asked, end), o.inSequence+end-start
	// A reader that is far behind is in a hole, or reads past the page cache. It earns no credit.
	if o.inSequence < readThrough && o.pushed == 0 || end+slack < o.pushed {
		return
	}
	// The reader has caught up, and the kernel is about to ask for what comes next. Pushing goes on beyond that.
	o.pushed = max(o.pushed, end+(end-start))
	p.copying, p.lastLarge, p.lastMiss = true, 0, n
	p.goOnAfter(n)
	p.schedule(run{node: n, file: o})
}

// startLarge makes a large file the most urgent run.
func (p *pusher) startLarge(n node, o *openFile) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.schedule(run{node: n, file: o})
}

// pushPiece pushes the next piece of a large file, and reports whether to go on with it.
func (p *pusher) pushPiece(n node, o *openFile, buffer []byte) bool {
	file, err := o.open()
	if err != nil {
		return false
	}
	p.mu.Lock()
	start := file.NextData(min(o.pushed, o.size))
	if start < o.size {
		start -= start % pageSize // The kernel keeps only whole pages, and the last.
	}
	size := min(int64(len(buffer)), o.size-start)
	o.pushed, p.credit = start+size, p.credit-size
	p.mu.Unlock()
	if size == 0 {
		return false
	}
	if p.push(n, file, buffer[:size], start) {
		for _, old := range p.trail.add(piece{n, start, size}) {
			p.fs.kernel.InodeNotify(uint64(old.node), old.start, old.size) // It fails if the kernel has forgotten the file.
		}
		return true
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	o.pushed, p.copying = 0, false // The files after it would most likely fail too.
	return false
}

var pageSize = int64(os.Getpagesize())
