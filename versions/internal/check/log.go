package check

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"lukechampine.com/blake3"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// logState is what repair needs to know about the config, the log and the index.
type logState struct {
	rewrite       map[string]func(context.Context) error // writes a lost or damaged file from its twin
	logBroken     bool
	indexWrong    bool // it is whole, and yet not what the log says
	indexUnusable bool
}

func (c *Checker) problem(format string, name string) {
	c.Problems = append(c.Problems, fmt.Sprintf(format, name))
}

func (c *Checker) mendWith(path string, rewrite func(context.Context) error) {
	if c.rewrite == nil {
		c.rewrite = map[string]func(context.Context) error{}
	}
	c.rewrite[path] = rewrite
}

func (c *Checker) checkConfig(ctx context.Context) error {
	// The password may have been changed since the store was opened.
	config, err := repo.ReadConfig(ctx, c.Repo.Backend, c.Repo.Location(), true)
	if err != nil {
		return err
	}
	for _, path := range repo.ConfigPaths {
		file, err := c.Repo.Backend.Get(ctx, path, seal.MaxConfig)
		if err != nil && !fault.Is(fault.Classify(err)) {
			return err
		}
		if bytes.Equal(file, config.Encode()) {
			continue
		}
		c.mendWith(path, func(ctx context.Context) error { return c.Repo.Backend.Put(ctx, path, config.Encode()) })
		if other, err := seal.DecodeConfig(file); err == nil && other.ID == config.ID {
			c.Notes = append(c.Notes, "a change of password or of format was interrupted; run that command again")
		} else if c.At.Seq > 0 {
			c.problem("%s is lost or damaged; its twin is whole", path)
		}
	}
	return nil
}

// checkLog reads both copies of every entry that the state hangs on, replays
// them, and compares the result with the index.
func (c *Checker) checkLog(ctx context.Context) error {
	indexAt := c.checkIndexFile()
	log, err := journal.List(ctx, c.Repo.Backend)
	if err != nil || c.At.Seq == 0 {
		return err
	}
	var chain []*journal.Entry
	for at := c.At; len(chain) == 0 || !chain[len(chain)-1].Full; at = chain[len(chain)-1].Prev {
		e, err := c.checkEntry(ctx, log, at, indexAt)
		if err != nil {
			return err
		}
		if e == nil {
			c.logBroken = true
			c.problem("both copies of log entry %s are lost or damaged; the index still holds what it said", fmt.Sprint(at.Seq))
			return nil
		}
		chain = append(chain, e)
	}
	slices.Reverse(chain)
	c.noteStrangers(log, chain)
	dir, err := c.Repo.ScratchDir()
	if err != nil {
		return err
	}
	rebuilt, err := index.Create(dir)
	if err != nil {
		return err
	}
	defer rebuilt.Close()
	if err = c.Repo.ApplyEntries(ctx, rebuilt, chain); fault.Is(err) {
		c.logBroken, c.Problems = true, append(c.Problems, err.Error())
		return nil
	}
	if err != nil {
		return err
	}
	want, err := digest(rebuilt)
	if err != nil {
		return err
	}
	if got, err := digest(c.Index); err != nil || got != want {
		c.indexWrong = true
		c.problem("%s does not agree with the log", repo.IndexName)
	}
	return nil
}

// noteStrangers names the entries that share a number with one of the chain.
// Without a lock they are those of a writer that lost a race.
func (c *Checker) noteStrangers(log *journal.Log, chain []*journal.Entry) {
	if c.Repo.Backend.Properties().Swapper != nil {
		return
	}
	for _, e := range log.Entries {
		if e.Seq >= chain[0].Seq && e.Seq <= c.At.Seq && e.Name != chain[e.Seq-chain[0].Seq].Name() {
			c.Notes = append(c.Notes, e.Paths()[0]+" is from another copy of the store, or from a writer that the lock did not keep out; any point in it is not shown")
		}
	}
}

// checkEntry returns the entry at a position, or nil if neither copy is whole.
func (c *Checker) checkEntry(ctx context.Context, log *journal.Log, at, indexAt index.Position) (*journal.Entry, error) {
	listed, found := log.Find(at)
	if !found {
		return nil, nil
	}
	var entry *journal.Entry
	var bad []int
	for which := range listed.Present {
		e, err := log.ReadCopy(ctx, listed.Name, which)
		switch {
		case err == nil:
			entry = e
		case fault.Is(err):
			bad = append(bad, which)
		default:
			return nil, err
		}
	}
	if len(bad) == 1 {
		path := listed.Paths()[bad[0]]
		c.mendWith(path, func(ctx context.Context) error { return log.Recopy(ctx, listed.Name, bad[0]) })
		// The second copy is written after the first and before the index.
		if bad[0] == 0 || listed.Present[1] || at != c.At || indexAt == at {
			c.problem("%s is lost or damaged; its twin is whole", path)
		}
	}
	return entry, nil
}

// checkIndexFile checks the store's own index, whether or not it is the one in use.
func (c *Checker) checkIndexFile() index.Position {
	at, err := c.Repo.CheckIndex()
	if c.indexUnusable = err != nil; errors.Is(err, fs.ErrNotExist) {
		c.Notes = append(c.Notes, repo.IndexName+" is missing, or a file that it names; it is made again from the log")
	} else if fault.Is(fault.Classify(err)) {
		c.problem(repo.IndexName+" is damaged (%s); it is made again from the log", err.Error())
	} else if err != nil { // A fault that may pass, such as a timeout, is no damage.
		c.Notes = append(c.Notes, fmt.Sprintf("%s cannot be read (%v); it is made again from the log", repo.IndexName, err))
	}
	return at
}

// digest sums all that an index says.
func digest(x *index.Index) (sum index.Hash, err error) {
	h := blake3.New(len(sum), nil)
	var encoded []byte
	err = x.Snapshot(func(c *index.Change) error {
		encoded = c.Encode(encoded[:0])
		_, err := h.Write(encoded)
		return err
	})
	if err != nil {
		return sum, err
	}
	// What the index has counted decides which packs are rewritten and deleted.
	err = x.EachPack(func(_ index.Pack, u index.Usage) error { return binary.Write(h, binary.LittleEndian, u) })
	h.Sum(sum[:0])
	return sum, err
}
