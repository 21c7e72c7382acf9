package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// A metric is a row of a history's table.
type metric string

const (
	firstSize       metric = "store after one point, MB"
	storeSize       metric = "store size, MB"
	firstBackup     metric = "first backup, s"
	nextBackup      metric = "next backup, s"
	unchangedBackup metric = "unchanged backup, s"
	copyNewest      metric = "`cp` of the newest point, s"
	copyCold        metric = "the same with a cold page cache, s"
	copyOldest      metric = "`cp` of the oldest point, s"
	findOldest      metric = "`find -ls` of the oldest point, s"
	randomReads     metric = "500 random 4 KiB reads of the oldest, s"
	mountReady      metric = "mount ready, s"
	verifyAll       metric = "`verify`, s"
	pruneHalf       metric = "`prune` of the older half, s"
	prunedSize      metric = "store after that, MB"
	backupMemory    metric = "peak memory of backup, MB"
	mountMemory     metric = "peak memory of mount, MB"
)

var metrics = []metric{
	firstSize, storeSize, firstBackup, nextBackup, unchangedBackup, copyNewest, copyCold, copyOldest,
	findOldest, randomReads, mountReady, verifyAll, pruneHalf, prunedSize, backupMemory, mountMemory,
}

// A peer's read that takes more seconds than slowRead is steady enough, and is not repeated.
const slowRead = 3

// figures are one tool's results on one history.
type figures map[metric]float64

// A trial collects the samples of one tool on one history.
type trial struct {
	*store
	samples map[metric][]float64
}

func (t trial) add(m metric, value float64) { t.samples[m] = append(t.samples[m], value) }

// figures takes the highest sample of memory and the median of all else.
func (t trial) figures() figures {
	f := figures{}
	for m, samples := range t.samples {
		if f[m] = median(samples); m == backupMemory || m == mountMemory {
			f[m] = slices.Max(samples)
		}
	}
	return f
}

// A race is the trials of several tools on one history.
type race struct {
	label    string
	running  []trial
	failures error
}

// step has the tools do something in turn, so that a slow spell of the machine
// falls on all of them, and logs what do returns. A tool that fails drops out
// and the others go on.
func (r *race) step(name string, do func(trial) (string, error)) {
	var outcomes []string
	r.running = slices.DeleteFunc(r.running, func(t trial) bool {
		outcome, err := do(t)
		if err != nil {
			outcome, r.failures = "FAILED", errors.Join(r.failures, err)
		}
		if outcome != "" {
			outcomes = append(outcomes, t.name+" "+outcome)
		}
		return err != nil
	})
	if len(outcomes) > 0 {
		log.Printf("%s: %s: %s", r.label, name, strings.Join(outcomes, ", "))
	}
}

// measure takes the tools through a history. Along with any error it returns
// the figures of the tools that got to the end, and the disk's.
func (b *bench) measure(ctx context.Context, dir string, states []state, tools []tool) (map[string]figures, error) {
	r, source := &race{label: filepath.Base(dir)}, filepath.Join(dir, "source")
	for _, t := range tools {
		s, err := newStore(ctx, t, source, filepath.Join(dir, t.name))
		if r.failures = errors.Join(r.failures, err); err == nil {
			r.running = append(r.running, trial{s, map[metric][]float64{}})
		}
	}
	if err := b.measureBackups(ctx, r, source, states); err != nil {
		return nil, errors.Join(r.failures, err)
	}
	r.running = append(r.running, trial{&store{tool: tool{name: disk}, dir: source}, map[metric][]float64{}})
	for run := range b.runs {
		r.step(fmt.Sprintf("cp of the newest, run %d/%d", run+1, b.runs), func(t trial) (string, error) {
			err := b.measureReads(ctx, t, states)
			return fmt.Sprintf("%.3f s", t.samples[copyNewest]), err
		})
	}
	r.step("cold cp", func(t trial) (string, error) {
		_, err := evict(cmp.Or(t.home, t.dir)) // The home holds the store and the tool's caches.
		return t.sample(copyCold, err, func() (visit, error) { return b.copyOut(ctx, t.store, len(states)-1, states[len(states)-1]) })
	})
	for point := 1; b.everyPoint && point < len(states)-1; point++ {
		r.step(fmt.Sprint("point ", point+1), func(t trial) (string, error) {
			if t.name != yesterfs {
				return "", nil
			}
			_, err := b.copyOut(ctx, t.store, point, states[point])
			return "equals its source", err
		})
	}
	b.measureUpkeep(ctx, r, states)
	all := map[string]figures{}
	for _, t := range r.running {
		all[t.name] = t.figures()
	}
	return all, r.failures
}

func (r *race) measureSizes(ctx context.Context, m metric) {
	r.step(string(m), func(t trial) (string, error) {
		if m == prunedSize && t.prune == nil {
			return "", nil
		}
		size, err := t.size(ctx)
		t.add(m, size)
		return number(size), err
	})
}

func (b *bench) measureBackups(ctx context.Context, r *race, source string, states []state) error {
	backUp := func(m metric) func(trial) (string, error) {
		return func(t trial) (string, error) {
			c, err := t.backUp(ctx)
			syscall.Sync() // what one tool left unwritten must not slow the next
			t.add(m, c.seconds)
			t.add(backupMemory, c.megabytes)
			return fmt.Sprintf("%.3f s", c.seconds), err
		}
	}
	for i := 0; i < len(states) && len(r.running) > 0; i++ {
		if err := states[i].stage(ctx, source); err != nil {
			return err
		}
		if name := fmt.Sprintf("backup %d/%d", i+1, len(states)); i > 0 {
			r.step(name, backUp(nextBackup))
		} else {
			r.step(name, backUp(firstBackup))
			r.measureSizes(ctx, firstSize)
		}
	}
	r.measureSizes(ctx, storeSize)
	r.step("unchanged backup", backUp(unchangedBackup))
	return nil
}

// measureUpkeep times a check of all data, and then the removal of the older half of
// the history. The oldest point that stays must still be right.
func (b *bench) measureUpkeep(ctx context.Context, r *race, states []state) {
	removed := len(states) / 2
	run := func(t trial, m metric, lines ...string) (string, error) {
		if len(lines) == 0 || lines[0] == "" {
			return "", nil
		}
		return t.sample(m, warm(t.dir), func() (v visit, err error) {
			for i := 0; i < len(lines) && err == nil; i++ {
				var c cost
				line := strings.Replace(lines[i], "COUNT", fmt.Sprint(len(t.names)-removed), 1)
				c, _, err = meter(t.command(ctx, metered(t.arguments(line, 0, ""))))
				v.seconds += c.seconds
			}
			syscall.Sync()
			return v, err
		})
	}
	r.step("verify", func(t trial) (string, error) { return run(t, verifyAll, t.verify) })
	r.step("prune", func(t trial) (string, error) {
		outcome, err := run(t, pruneHalf, t.prune...)
		if err == nil && t.name == yesterfs {
			_, err = b.copyOut(ctx, t.store, removed, states[removed])
		}
		return outcome, err
	})
	r.measureSizes(ctx, prunedSize)
}

// sample adds the outcome of one read, unless its preparation has failed or an earlier one was slow.
func (t trial) sample(m metric, unprepared error, read func() (visit, error)) (string, error) {
	if earlier := t.samples[m]; unprepared != nil || len(earlier) > 0 && earlier[0] > slowRead && t.name != yesterfs && t.name != disk {
		return "", unprepared
	}
	v, err := read()
	if t.add(m, v.seconds); v.ready > 0 {
		t.add(mountReady, v.ready)
		t.add(mountMemory, v.megabytes)
	}
	return fmt.Sprintf("%.3f s", v.seconds), err
}

// measureReads takes one sample of each kind of read.
func (b *bench) measureReads(ctx context.Context, t trial, states []state) error {
	newest := len(states) - 1
	_, err := t.sample(copyNewest, warm(t.dir), func() (visit, error) { return b.copyOut(ctx, t.store, newest, states[newest]) })
	if t.name == disk {
		return err
	}
	_, err = t.sample(copyOldest, err, func() (visit, error) { return b.copyOut(ctx, t.store, 0, states[0]) })
	if t.mount == "" {
		return err
	}
	m, read := findOldest, findAll
	if states[0].name != "" {
		m, read = randomReads, readAtRandom
	}
	_, err = t.sample(m, err, func() (visit, error) { return read(ctx, t.store, states[0]) })
	return err
}

func findAll(ctx context.Context, s *store, oldest state) (visit, error) {
	entries := 1
	if err := eachEntry(oldest.path, func(string, fs.DirEntry) error { entries++; return nil }); err != nil {
		return visit{}, err
	}
	return s.list(ctx, 0, "", entries, "find", "-ls")
}

func readAtRandom(ctx context.Context, s *store, oldest state) (visit, error) {
	want, err := readPages(oldest.path)
	if err != nil {
		return visit{}, err
	}
	return s.visit(ctx, 0, func(folder string) error {
		got, err := readPages(filepath.Join(folder, oldest.name))
		if err == nil && !bytes.Equal(got, want) {
			return errors.New("random reads gave wrong bytes")
		}
		return err
	})
}

// readPages returns 500 pages of a file, the same ones for the same size.
func readPages(path string) ([]byte, error) {
	const count, size = 500, 4096
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	r, pages := rand.New(rand.NewPCG(0, 0)), make([]byte, count*size)
	for page := range slices.Chunk(pages, size) {
		if _, err := f.ReadAt(page, size*r.Int64N(max(info.Size()/size, 1))); err != nil {
			return nil, err
		}
	}
	return pages, nil
}
