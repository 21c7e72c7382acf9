package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"syscall"
)

// noise is the allowance for chance where a target says "as fast as" or "no
// faster than the job".
const noise = 1.2

// loadMemory is the most megabytes that a backup or a mount may take under the largest loads.
const loadMemory = 150

// A load is one way for a job to grow. Its measure runs at one size, on an
// empty store with an empty source folder, and returns the figure of each row.
type load struct {
	name     string
	size     int
	unit     string
	baseline bool // also measure at a hundredth of the size
	onDisk   bool // the source is too large for scratch space
	measure  func(b *bench, ctx context.Context, s *store, size int) ([]float64, error)
	rows     []growthRow
}

// A growthRow judges one figure by its values at a hundredth, a tenth and the
// whole of the load. A row that only informs has no rule.
type growthRow struct {
	name, rule string
	holds      func(hundredth, tenth, full float64) bool
}

func linear(name string) growthRow {
	return growthRow{name, fmt.Sprintf("at most %g times the tenth", 10*noise), func(_, tenth, full float64) bool { return full <= 10*noise*tenth }}
}

func under(name string, limit float64) growthRow {
	return growthRow{name, fmt.Sprint("under ", limit), func(_, tenth, full float64) bool { return max(tenth, full) < limit }}
}

func flat(name string, factor float64) growthRow {
	return growthRow{name, fmt.Sprintf("at most %g times the hundredth", factor), func(hundredth, _, full float64) bool { return full <= factor*hundredth }}
}

var loads = []load{
	{name: "files", size: 1_000_000, unit: "files", baseline: true, measure: (*bench).manyFiles, rows: []growthRow{
		linear("backup, s"), linear("unchanged backup, s"), under("backup memory, MB", 500), flat("mount ready, s", noise),
	}},
	{name: "points", size: 1000, unit: "points", baseline: true, measure: (*bench).manyPoints, rows: []growthRow{
		flat("`ls` of the root, s", 2), flat("`ls -l` of a folder, s", 2), flat("one-file backup, s", 2),
	}},
	{name: "folder", size: 200_000, unit: "files in one folder", measure: (*bench).wideFolder, rows: []growthRow{
		linear("backup, s"), linear("backup memory, MB"), linear("`ls -R` of 3 points, s"), under("mount memory, MB", loadMemory),
	}},
	{name: "file", size: 20_000, unit: "MB in one file", onDisk: true, measure: (*bench).largeFile, rows: []growthRow{
		linear("backup, s"), under("backup memory, MB", loadMemory), under("stored for a 5 KB edit, MB", 1),
		linear("reading the older point, s"), under("mount memory, MB", loadMemory),
	}},
	{name: "readers", size: 1000, unit: "MB in 16 files", measure: (*bench).manyReaders, rows: []growthRow{
		{name: "2 readers, MB/s"},
		{name: "16 readers, MB/s"},
		{"16 readers to 2", "at least 1", func(_, _, full float64) bool { return full >= 1 }},
	}},
}

var errNoRoom = errors.New("the disk has no room for it")

// growth measures yesterfs alone, on each load at its size and a tenth of it.
func (b *bench) growth(ctx context.Context, dir string) (table, error) {
	t := table{
		Title:  "Growth",
		Header: []string{"load", "", "a hundredth", "a tenth", "full size", "must hold", ""},
		Note:   "Sources are on tmpfs, except for the one large file; stores are on disk.",
	}
	var failures error
	for _, l := range loads {
		l.size /= b.shrink
		err := b.addLoad(ctx, &t, l, dir)
		if errors.Is(err, errNoRoom) {
			t.Note += fmt.Sprintf(" The load of %d %s was left out: %v.", l.size, l.unit, err)
		} else if failures = errors.Join(failures, err); ctx.Err() != nil {
			break
		}
	}
	return t, failures
}

func (b *bench) addLoad(ctx context.Context, t *table, l load, dir string) error {
	var results [3][]float64
	for i, size := range []int{max(l.size/100, 1), max(l.size/10, 1), l.size} {
		if i == 0 && !l.baseline {
			continue
		}
		var err error
		if results[i], err = b.measureLoad(ctx, l, size, dir); err != nil {
			return fmt.Errorf("%d %s: %w", size, l.unit, err)
		}
		log.Printf("growth: %d %s: %.4g", size, l.unit, results[i])
	}
	for i, row := range l.rows {
		hundredth, cell, outcome := 0.0, "", ""
		if l.baseline {
			hundredth = results[0][i]
			cell = number(hundredth)
		}
		if row.holds != nil {
			outcome = verdict(row.holds(hundredth, results[1][i], results[2][i]))
		}
		t.add(fmt.Sprint(l.size, " ", l.unit), row.name, cell, number(results[1][i]), number(results[2][i]), row.rule, outcome)
	}
	return nil
}

func (b *bench) measureLoad(ctx context.Context, l load, size int, dir string) ([]float64, error) {
	home, source := filepath.Join(dir, fmt.Sprint(l.name, "-", size)), filepath.Join(b.scratch, l.name)
	if l.onDisk {
		source = filepath.Join(dir, l.name)
	}
	defer discard(source)
	if !b.keep {
		defer discard(home)
	}
	if err := os.Mkdir(source, 0o755); err != nil {
		return nil, err
	}
	s, err := newStore(ctx, b.ours, source, home)
	if err != nil {
		return nil, err
	}
	syscall.Sync()
	return l.measure(b, ctx, s, size)
}
