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

// measure takes the tools through a history. They take turns at every step, so
// that a slow spell of the machine falls on all of them.
func (b *bench) measure(ctx context.Context, dir string, states []state, tools []tool) (map[string]figures, error) {
	label, source := filepath.Base(dir), filepath.Join(dir, "source")
	var trials []trial
	for _, t := range tools {
		s, err := newStore(ctx, t, source, filepath.Join(dir, t.name))
		if err != nil {
			return nil, err
		}
		trials = append(trials, trial{s, map[metric][]float64{}})
	}
	if err := b.measureBackups(ctx, label, source, states, trials); err != nil {
		return nil, err
	}
	for run := range b.runs {
		for _, t := range trials {
			if err := b.measureReads(ctx, t, states); err != nil {
				return nil, err
			}
			log.Printf("%s: reads %d/%d: %s: cp newest %.3f s, oldest %.3f s", label, run+1, b.runs, t.name,
				t.samples[copyNewest][run], t.samples[copyOldest][run])
		}
	}
	all := map[string]figures{}
	for _, t := range trials {
		all[t.name] = t.figures()
		for point := 1; b.everyPoint && t.name == yesterfs && point < len(states)-1; point++ {
			if _, err := b.copyOut(ctx, t.store, point, states[point]); err != nil {
				return nil, err
			}
			log.Printf("%s: point %d equals its source", label, point+1)
		}
	}
	return all, nil
}

func (b *bench) measureBackups(ctx context.Context, label, source string, states []state, trials []trial) error {
	round := func(m metric, step string) error {
		var times []string
		for _, t := range trials {
			c, err := t.backUp(ctx)
			if err != nil {
				return err
			}
			syscall.Sync() // what one tool left unwritten must not slow the next
			t.add(m, c.seconds)
			t.add(backupMemory, c.megabytes)
			times = append(times, fmt.Sprintf("%s %.3f s", t.name, c.seconds))
		}
		log.Printf("%s: %s: %s", label, step, strings.Join(times, ", "))
		return nil
	}
	m := firstBackup
	for i, s := range states {
		if err := s.stage(ctx, source); err != nil {
			return err
		}
		if err := round(m, fmt.Sprintf("backup %d/%d", i+1, len(states))); err != nil {
			return err
		}
		m = nextBackup
	}
	for _, t := range trials {
		size, err := t.size(ctx)
		if err != nil {
			return err
		}
		t.add(storeSize, size)
	}
	for range b.runs {
		if err := round(unchangedBackup, "unchanged"); err != nil {
			return err
		}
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
