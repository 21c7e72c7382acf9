// Package space accounts for a store's bytes from its index alone: what each path
// and point costs, and what a prune would free.
//
//	l, err := space.Load(ctx, x, files, recode.DefaultCap, false)
//	freed := l.Freed(func(position int) bool { return position < 3 })
//
// Points are given by their position in the index's list, not by their number.
package space

import (
	"cmp"
	"context"
	"math"
	"sort"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
)

// Files is the sizes of a store's files, by kind.
type Files struct {
	Packs, Parity int64
	Log           int64 // both copies of each entry
	Index         int64
	Other         int64
}

// Total returns the size of the store.
func (f Files) Total() int64 { return f.Packs + f.Parity + f.Log + f.Index + f.Other }

// Ledger holds what an index says about space, in arrays that refer to each other
// by position.
type Ledger struct {
	files    Files
	forward  bool
	chainCap int
	points   []index.Point
	packs    []recode.Usage // those in use
	frames   []frame
	chunks   []chunk // by number
	bases    []int32
	// The deltas that hang on chunks[i] are dependents[firstDependent[i]:firstDependent[i+1]].
	dependents, firstDependent []int32
	uses                       []use
	versions                   []version
	owners                     []owner
	folders                    map[uint64]*lastName
	records                    recordSizes
	unused                     []int32 // the chunks that no point holds
	capped                     []int32 // see isCapped
}

type frame struct {
	pack         int32
	length, size uint32 // stored, and decoded
	live         uint32 // decoded bytes that belong to a chunk
}

type chunk struct {
	id           uint64
	frame        int32
	length, size uint32 // of its item in the frame, and of its content
	firstBase    int32
	baseCount    uint8
	height       uint8
	held         span    // from the first point that holds it to the last
	owner        int32   // the file that holds it in the last of these
	ratio        float32 // stored bytes for each byte of content if it were full; 0 until needed
}

// span is the points from lo up to, but without, hi.
type span struct{ lo, hi int32 }

// use says that some points hold count consecutive chunks.
type use struct {
	first, count int32
	span
}

// version is one entry of the index.
type version struct {
	span
	bytes float32 // of its record, before compression
}

var errDangling = fault.Damaged("the index refers to a chunk or a pack that it lacks")

// Load reads an index once. In a forward store prune makes no new deltas, so a
// chunk stays for as long as a kept one hangs on it.
func Load(ctx context.Context, x *index.Index, files Files, chainCap int, forward bool) (*Ledger, error) {
	l := &loader{
		Ledger: &Ledger{files: files, forward: forward, chainCap: chainCap, points: x.Points(), folders: map[uint64]*lastName{}},
		x:      x, packAt: map[uint64]int32{}, frameAt: map[[2]uint64]int32{}, ownerPages: map[uint64]*[ownersPerPage]int32{},
	}
	if err := l.reserve(); err != nil {
		return nil, err
	}
	if err := x.Snapshot(func(c *index.Change) error { return cmp.Or(ctx.Err(), l.add(c)) }); err != nil {
		return nil, err
	}
	return l.Ledger, l.link()
}

// loader holds the tables that only loading needs.
type loader struct {
	*Ledger
	x          *index.Index
	packAt     map[uint64]int32
	frameAt    map[[2]uint64]int32              // by pack and offset
	ownerPages map[uint64]*[ownersPerPage]int32 // by file number, 1 more than the position
	baseIDs    []uint64
}

// reserve makes room in the long arrays, since growing them would take a third of the time.
func (l *loader) reserve() error {
	var chunks, files int64
	err := l.x.EachPack(func(_ index.Pack, u index.Usage) error { chunks += u.Chunks; return nil })
	for _, p := range l.points {
		files = max(files, p.Files)
	}
	most := l.x.Totals().IndexBytes / 32 // The counts may be wrong, and no record is smaller.
	chunks, files = min(chunks, most), min(files, most)*5/4
	l.chunks, l.uses = make([]chunk, 0, chunks), make([]use, 0, files)
	l.versions, l.owners = make([]version, 0, files), make([]owner, 0, files)
	return err
}

// add takes one part of a snapshot, in which packs come before chunks, and chunks before entries.
func (l *loader) add(c *index.Change) error {
	for _, p := range c.Packs {
		if !p.Retired {
			l.packAt[p.ID], l.packs = int32(len(l.packs)), append(l.packs, recode.Usage{Pack: p})
		}
	}
	l.records.chunks.add(&index.Change{Chunks: c.Chunks}, len(c.Chunks))
	for i := range c.Chunks {
		if err := l.addChunk(&c.Chunks[i]); err != nil {
			return err
		}
	}
	l.records.entries.add(&index.Change{Entries: c.Entries}, len(c.Entries))
	l.records.others.add(&index.Change{Packs: c.Packs, Points: c.Points, Places: c.Places, Pruned: c.Pruned}, 1)
	for i := range c.Entries {
		if err := l.addEntry(&c.Entries[i]); err != nil {
			return err
		}
	}
	return nil
}

func (l *loader) addChunk(c *index.Chunk) error {
	pack, found := l.packAt[c.Pack]
	if !found {
		return errDangling
	}
	key := [2]uint64{c.Pack, uint64(c.Frame)}
	at, found := l.frameAt[key]
	if !found {
		at, l.frames = int32(len(l.frames)), append(l.frames, frame{pack: pack, length: c.FrameLen, size: c.FrameSize})
		if c.Len < c.FrameSize {
			l.frameAt[key] = at
		}
	}
	l.frames[at].live += c.Len
	l.packs[pack].Chunks++
	l.packs[pack].Damaged = l.packs[pack].Damaged || c.Damaged
	l.chunks = append(l.chunks, chunk{
		id: c.ID, frame: at, length: c.Len, size: c.Size, height: c.Height, held: span{lo: math.MaxInt32},
		firstBase: int32(len(l.baseIDs)), baseCount: uint8(len(c.Bases)),
	})
	l.baseIDs = append(l.baseIDs, c.Bases...)
	return nil
}

func (l *Ledger) find(id uint64) (int32, bool) {
	i := sort.Search(len(l.chunks), func(i int) bool { return l.chunks[i].id >= id })
	return int32(i), i < len(l.chunks) && l.chunks[i].id == id
}

func (l *loader) addEntry(e *index.Entry) error {
	lo := int32(len(l.points) - len(l.x.Span(e.From, 0)))
	held := span{lo, lo + int32(len(l.x.Span(e.From, e.To)))}
	if e.Mode == 0 || held.lo == held.hi {
		return nil
	}
	const fixedFields = 30
	size := float32(fixedFields + len(e.Name) + len(e.Content) + len(e.Target) + len(e.Xattrs))
	l.versions, l.records.versions = append(l.versions, version{held, size}), l.records.versions+float64(size)
	if e.IsDir() {
		l.addFolder(e, held)
	}
	if e.Content == "" {
		return nil
	}
	owner := l.addOwner(e, held)
	for run := range e.Content.Runs() {
		if run.Count == 0 {
			continue
		}
		first, found := l.find(run.First)
		if last := uint64(first) + run.Count - 1; !found || last >= uint64(len(l.chunks)) || l.chunks[last].id != run.First+run.Count-1 {
			return errDangling
		}
		l.uses = append(l.uses, use{first, int32(run.Count), held})
		for i := range int32(run.Count) {
			c := &l.chunks[first+i]
			if c.held.lo = min(c.held.lo, held.lo); held.hi > c.held.hi {
				c.held.hi, c.owner = held.hi, owner
			}
		}
	}
	return nil
}

// link connects deltas with their bases, both ways, and sums up the files and the packs.
func (l *loader) link() error {
	l.bases, l.dependents = make([]int32, len(l.baseIDs)), make([]int32, len(l.baseIDs))
	l.firstDependent = make([]int32, len(l.chunks)+1)
	for i, id := range l.baseIDs {
		base, found := l.find(id)
		if !found {
			return errDangling
		}
		l.bases[i] = base
		l.firstDependent[base]++
	}
	for i := range l.chunks {
		l.firstDependent[i+1] += l.firstDependent[i]
	}
	for i := range int32(len(l.chunks)) {
		for _, base := range l.basesOf(i) {
			l.firstDependent[base]--
			l.dependents[l.firstDependent[base]] = i
		}
		switch c := &l.chunks[i]; int(c.held.hi) {
		case 0:
			l.unused = append(l.unused, i)
		case len(l.points):
			l.owners[c.owner].newest += l.cost(i)
		default:
			l.owners[c.owner].past += l.cost(i)
		}
	}
	for i := range int32(len(l.chunks)) {
		if l.isCapped(i) {
			l.capped = append(l.capped, i)
		}
	}
	for _, f := range l.frames {
		l.packs[f.pack].Kept += f.kept(0)
	}
	return nil
}

// kept returns what a frame takes after a prune that has dropped so many of its decoded bytes.
func (f frame) kept(dropped uint32) int64 {
	return recode.KeptOfFrame(int64(f.length), int64(f.live-dropped), int64(f.size))
}

func (l *Ledger) basesOf(i int32) []int32 {
	c := &l.chunks[i]
	return l.bases[c.firstBase:][:c.baseCount]
}

func (l *Ledger) dependentsOf(i int32) []int32 {
	return l.dependents[l.firstDependent[i]:l.firstDependent[i+1]]
}

// isCapped reports whether an old chunk is full only because its chain has reached the
// cap. It is then taken to differ from its successor as much as from its predecessor.
func (l *Ledger) isCapped(i int32) bool {
	c := &l.chunks[i]
	return c.baseCount == 0 && int(c.height) >= l.chainCap && int(c.held.hi) < len(l.points) && len(l.dependentsOf(i)) > 0
}

// cost returns a chunk's share of its frame's stored bytes.
func (l *Ledger) cost(i int32) float64 {
	c := &l.chunks[i]
	f := &l.frames[c.frame]
	return float64(f.length) * float64(c.length) / float64(f.size)
}

// fullCost returns what a chunk would take if it were stored full. A delta's
// content is taken to compress as well as that of its bases.
func (l *Ledger) fullCost(i int32) float64 {
	c := &l.chunks[i]
	if c.baseCount == 0 {
		return l.cost(i)
	}
	if c.ratio == 0 {
		c.ratio = 1 // A damaged index may hold a cycle, which ends here.
		var cost, size float64
		for _, base := range l.basesOf(i) {
			cost, size = cost+l.fullCost(base), size+float64(l.chunks[base].size)
		}
		c.ratio = float32(cost / size)
	}
	return float64(c.ratio) * float64(c.size)
}

// Unneeded returns the bytes of the packs that no chunk needs: dead parts of those in
// use, and all of the others.
func (l *Ledger) Unneeded() int64 {
	total := l.files.Packs
	for _, p := range l.packs {
		total -= p.Size - p.Data
	}
	for _, f := range l.frames {
		total -= int64(f.length) * int64(f.live) / int64(f.size)
	}
	return max(0, total)
}

// HeldAsBases returns the bytes of the chunks that no point holds, but that are not dropped yet:
// mostly the bases of forward deltas.
func (l *Ledger) HeldAsBases() int64 {
	var total float64
	for _, i := range l.unused {
		total += l.cost(i)
	}
	return int64(total)
}
