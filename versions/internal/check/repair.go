package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/recode"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// Repair is one run of repair.
type Repair struct {
	*recode.Recoder
	// Fetch, if not nil, looks outside the store, as in the live files. It gives heal
	// the bad chunks that it finds, each compared with its hash.
	Fetch func(bad bitset.Set, heal func(id uint64, data []byte) error) error

	Done   []string // what was mended
	Healed int      // chunks stored afresh
	Losses []Loss   // what stays lost
	// LostEntries is set if log entries could not be recovered, and with them perhaps points.
	LostEntries bool

	sound bitset.Set // as in Checker
}

func (r *Repair) checker() *Checker {
	w := r.Writer
	return &Checker{Repo: w.Repo, Index: w.Index, At: w.Position(), Meter: r.Meter, sound: r.sound}
}

// Run mends the config, the log and the index, then the data, and records what is left.
func (r *Repair) Run(ctx context.Context) error {
	if err := r.mendLog(ctx); err != nil {
		return err
	}
	w, began := r.Writer, time.Now()
	r.sound = bitset.Set{}
	c, record := r.checker(), LoadRecord(ctx, w.Repo, w.Index)
	if err := c.checkData(ctx); err != nil {
		return err
	}
	record.note(c, began)
	mended, err := c.rewriteMendable(ctx, w)
	for _, p := range mended {
		r.Done = append(r.Done, mendedSentence(p))
	}
	if record.noteRewritten(mended); err != nil {
		return err
	}
	if len(c.Bad)+len(c.badPacks) > 0 {
		if err := r.mendData(ctx, c); err != nil {
			return err
		}
		c = r.checker()
		if err := c.checkData(ctx); err != nil {
			return err
		}
	}
	if r.Losses = c.Losses; r.LostEntries {
		c.Problems = append(c.Problems, "log entries are lost")
	}
	record.note(c, began)
	if err := r.recordLosses(ctx, c, record); err != nil {
		return err
	}
	if err := w.RestoreSpare(ctx); err != nil {
		return err
	}
	r.Done = append(r.Done, c.renewParity(ctx, w)...)
	_ = w.WriteCache(RecordName, record.sealFor(w.Repo)) // it matters only if the store's is not written
	if err := putRecord(ctx, w, record); !fault.DiskFull(err) {
		return err
	}
	return nil
}

// recordLosses tells the log what stays lost. Everything has been searched for what
// the bad packs held, so they get the size that they have now, and no longer hold up
// the deletion of others.
func (r *Repair) recordLosses(ctx context.Context, c *Checker, record *Record) error {
	change, err := c.marks(r.Writer.Index, true, true)
	if err != nil {
		return err
	}
	change.Packs = append(change.Packs, c.resized...)
	return commitIfAny(ctx, r.Writer, change, record)
}

func (r *Repair) mendLog(ctx context.Context) error {
	w, c := r.Writer, r.checker()
	c.Meter.Stage("checking the log", 0, 0)
	if err := cmp.Or(c.checkConfig(ctx), c.checkLog(ctx)); err != nil {
		return err
	}
	for _, path := range slices.Sorted(maps.Keys(c.rewrite)) {
		if err := c.rewrite[path](ctx); err != nil {
			return err
		}
		r.Done = append(r.Done, "rewrote "+path+" from its twin")
	}
	if c.indexWrong {
		if err := w.RebuildIndex(ctx); err != nil {
			return err
		}
	}
	if c.indexWrong || c.indexUnusable {
		r.Done = append(r.Done, "rebuilt the index from the log")
	}
	if w.Fault == nil && !c.logBroken {
		return nil
	}
	var skip index.Change
	done := "wrote the log anew from the index, which held all of it"
	if lost := int64(w.Log.Head.Seq) - int64(c.At.Seq); lost > 0 {
		// A running mount may hold numbers that the lost entries gave out.
		next := w.Index.Summary().Next
		skip.Next = index.Counters{Point: next.Point + uint64(min(lost, 1000)), File: next.File + 1<<28, Chunk: next.Chunk + 1<<28}
		r.LostEntries = true
		done = fmt.Sprintf("went back to log entry %d, the last that can be read; entries up to %d, and any points in them, stay lost. "+
			"Their files are still there: if you hope to find the missing entry, copy the store before the next backup or prune",
			c.At.Seq, w.Log.Head.Seq)
	} else if errors.Is(w.Fault, journal.ErrMixed) {
		r.LostEntries = true
		done = fmt.Sprintf("copies of the store were mixed; kept the one that ends with log entry %s, and any points that only the other holds stay lost. "+
			"Its files are still there: if you want them, copy the store before the next backup or prune", w.Log.Head)
	}
	err := w.Consolidate(ctx, &skip)
	r.Done = append(r.Done, done)
	return err
}

// healer stores afresh the bad chunks that turn up.
type healer struct {
	x      *index.Index
	bad    bitset.Set
	healed bitset.Set
	count  int
	packer *pack.Writer
}

func (h *healer) wants(id uint64) bool { return h.bad.Has(id) && !h.healed.Has(id) }

// heal takes data that has been compared with the chunk's hash.
func (h *healer) heal(id uint64, data []byte) error {
	old, _, err := h.x.Chunk(id)
	if err != nil || !h.wants(id) {
		return err
	}
	h.healed.Add(id)
	h.count++
	return h.packer.Add(index.Chunk{ID: id, Height: old.Height}, data)
}

func (r *Repair) mendData(ctx context.Context, c *Checker) error {
	w := r.Writer
	h := &healer{x: w.Index, bad: c.Bad, healed: bitset.Set{}, packer: w.NewPacker(ctx)}
	var err error
	if len(c.Bad) > 0 && r.Fetch != nil {
		err = r.Fetch(c.Bad, h.heal)
	}
	if len(c.Bad) > 0 && err == nil {
		err = salvage(ctx, w, h, r.Meter)
	}
	packs, failed := h.packer.Close()
	if err = cmp.Or(err, failed); err != nil {
		return err
	}
	if r.Healed += h.count; h.count > 0 {
		if err := w.Commit(ctx, func(tx *repo.Tx) error { return tx.AddPacks(packs, nil) }); err != nil {
			return err
		}
		r.Done = append(r.Done, "stored "+count(h.count, "damaged chunk")+" afresh")
	}
	if len(c.badPacks) > 0 {
		r.Done = append(r.Done, "moved all that is readable out of "+count(len(c.badPacks), "damaged pack"))
	}
	if err := r.Rewrite(ctx, c.badPacks); err != nil {
		return err
	}
	return r.FinishPrune(ctx)
}

// count words a number of things whose plural ends in s.
func count(n int, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}
