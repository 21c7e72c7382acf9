package main

import (
	"bytes"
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
	storeSize       metric = "store size, MB"
	copyNewest      metric = "`cp` of the newest point, s"
	copyOldest      metric = "`cp` of the oldest point, s"
	findOldest      metric = "`find -ls` of the oldest point, s"
	randomReads     metric = "500 random 4 KiB reads of the oldest, s"
	mountReady      metric = "mount ready, s"
	firstBackup     metric = "first backup, s"
	nextBackup      metric = "next backup, s"
	unchangedBackup metric = "unchanged backup, s"
	backupMemory    metric = "peak memory of backup, MB"
	mountMemory     metric = "peak memory of mount, MB"
)

var metrics = []metric{
	storeSize, copyNewest, copyOldest, findOldest, randomReads, mountReady,
	firstBackup, nextBackup, unchangedBackup, backupMemory, mountMemory,
}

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
		outcomes = append(outcomes, t.name+" "+outcome)
		return err != nil
	})
	if len(outcomes) > 0 {
		log.Printf("%s: %s: %s", r.label, name, strings.Join(outcomes, ", "))
	}
}

// measure takes the tools through a history. Along with any error it returns
// the figures of the tools that got to the end.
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
	for run := range b.runs {
		r.step(fmt.Sprintf("cp newest / oldest, run %d/%d", run+1, b.runs), func(t trial) (string, error) {
			if err := b.measureReads(ctx, t, states); err != nil {
				return "", err
			}
			return fmt.Sprintf("%.3f / %.3f s", t.samples[copyNewest][run], t.samples[copyOldest][run]), nil
		})
	}
	all := map[string]figures{}
	for _, t := range r.running {
		all[t.name] = t.figures()
		for point := 1; b.everyPoint && t.name == yesterfs && point < len(states)-1; point++ {
			if _, err := b.copyOut(ctx, t.store, point, states[point]); err != nil {
				delete(all, t.name)
				r.failures = errors.Join(r.failures, err)
				break
			}
			log.Printf("%s: point %d equals its source", r.label, point+1)
		}
	}
	return all, r.failures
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
	m := firstBackup
	for i := 0; i < len(states) && len(r.running) > 0; i++ {
		if err := states[i].stage(ctx, source); err != nil {
			return err
		}
		r.step(fmt.Sprintf("backup %d/%d", i+1, len(states)), backUp(m))
		m = nextBackup
	}
	r.step("store size", func(t trial) (string, error) {
		size, err := t.size(ctx)
		t.add(storeSize, size)
		return number(size) + " MB", err
	})
	for range b.runs {
		r.step("unchanged backup", backUp(unchangedBackup))
	}
	return nil
}

// measureReads takes one sample of each kind of read.
func (b *bench) measureReads(ctx context.Context, t trial, states []state) error {
	if err := warm(t.dir); err != nil {
		return err
	}
	record := func(m metric, v visit) {
		t.add(m, v.seconds)
		if t.mount != "" {
			t.add(mountReady, v.ready)
			t.add(mountMemory, v.megabytes)
		}
	}
	for m, point := range map[metric]int{copyNewest: len(states) - 1, copyOldest: 0} {
		v, err := b.copyOut(ctx, t.store, point, states[point])
		if err != nil {
			return err
		}
		record(m, v)
	}
	if t.mount == "" {
		return nil
	}
	m, read := findOldest, findAll
	if states[0].name != "" {
		m, read = randomReads, readAtRandom
	}
	v, err := read(ctx, t.store, states[0])
	record(m, v)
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
