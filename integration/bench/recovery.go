package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"

	"github.com/yesterfs/yesterfs/delta"
)

const (
	recoveryFileSize = 16 << 20
	recoveryEdits    = 8
	recoverySpread   = 1.2
)

var recoveryPoints = []int{1, 2, 4, 8, 30, 365}

// A chain is the usual incremental backup, for contrast: the oldest version of
// a file whole, and a forward delta for each later one.
type chain struct{ dir string }

func (c chain) link(point int) string { return filepath.Join(c.dir, "link-"+strconv.Itoa(point)) }

// version is where a point's file is kept, if it is going to be recovered.
func (c chain) version(point int) state {
	return state{path: filepath.Join(c.dir, "version-"+strconv.Itoa(point)), name: "document"}
}

// restore rebuilds a point at dest.
func (c chain) restore(point int, dest string) error {
	var d delta.Delta
	var data, spare []byte
	for i := range point + 1 {
		encoded, err := os.ReadFile(c.link(i))
		if err != nil {
			return err
		}
		if err := d.Decode(encoded, 2*recoveryFileSize); err != nil {
			return err
		}
		if spare, err = d.Apply(spare[:0], data); err != nil {
			return err
		}
		data, spare = spare, data
	}
	return os.WriteFile(dest, data, 0o644)
}

// recovery times getting back the newest and the oldest version of a file as its history
// grows, from yesterfs and from a forward chain.
func (b *bench) recovery(ctx context.Context, dir string) (table, error) {
	c := chain{dir}
	stores, err := b.buildRecoveryHistory(ctx, c)
	if err != nil {
		return table{}, err
	}
	lines := []series{
		{name: "yesterfs, newest", colour: "#0969da"},
		{name: "yesterfs, oldest", colour: "#0969da", dashed: true},
		{name: "forward chain, newest", colour: "#bc4c00"},
		{name: "forward chain, oldest", colour: "#bc4c00", dashed: true},
	}
	for i, pick := range []func(*store) int{(*store).newest, func(*store) int { return 0 }} {
		// These copies are short, so they need more samples to be steady.
		lines[i].seconds, err = sampleRecovery(stores, pick, 5*b.runs, func(s *store, point int) (float64, error) {
			v, err := b.copyOut(ctx, s, point, c.version(point))
			return v.seconds, err
		})
		if err != nil {
			return table{}, err
		}
		lines[2+i].seconds, err = sampleRecovery(stores, pick, b.runs, func(_ *store, point int) (float64, error) {
			dest := filepath.Join(b.scratch, "document")
			defer discard(dest)
			seconds, err := timed(func() error { return c.restore(point, dest) })
			return seconds, errors.Join(err, ctx.Err(), compareFiles(c.version(point).path, dest))
		})
		if err != nil {
			return table{}, err
		}
		log.Printf("recovery: measured %s", lines[i].name)
	}
	if b.plots != "" {
		err = os.WriteFile(filepath.Join(b.plots, "recovery.svg"), plotRecovery(recoveryPoints, lines), 0o644)
	}
	return recoveryTable(lines), err
}

// buildRecoveryHistory returns the store as it was at each of recoveryPoints.
func (b *bench) buildRecoveryHistory(ctx context.Context, c chain) ([]*store, error) {
	defer syscall.Sync()
	source := filepath.Join(b.scratch, "recovery")
	defer discard(source)
	if err := os.Mkdir(source, 0o755); err != nil {
		return nil, err
	}
	s, err := newStore(ctx, b.ours, source, filepath.Join(c.dir, yesterfs))
	if err != nil {
		return nil, err
	}
	var stores []*store
	var previous []byte
	w := newWriter(0)
	current := w.text(recoveryFileSize)
	for point := range slices.Max(recoveryPoints) {
		err := errors.Join(
			os.WriteFile(filepath.Join(source, c.version(point).name), current, 0o644),
			os.WriteFile(c.link(point), delta.Diff(previous, current).Encode(nil), 0o644))
		measured := slices.Contains(recoveryPoints, point+1)
		if measured {
			err = errors.Join(err, os.WriteFile(c.version(point).path, current, 0o644))
		}
		if err != nil {
			return nil, err
		}
		if _, err := s.backUp(ctx); err != nil {
			return nil, err
		}
		if measured {
			snapshot, err := s.snapshot(ctx)
			if err != nil {
				return nil, err
			}
			stores = append(stores, snapshot)
			log.Printf("recovery: %d points", point+1)
		}
		previous = append(previous[:0], current...)
		for range recoveryEdits {
			at := w.IntN(len(current) - 1000)
			current = slices.Replace(current, at, at+w.IntN(1000), w.text(w.IntN(1000))...)
		}
	}
	return stores, nil
}

// sampleRecovery returns, by number of points, the median seconds to recover
// the point that pick chooses.
func sampleRecovery(stores []*store, pick func(*store) int, runs int, restore func(*store, int) (float64, error)) (map[int]float64, error) {
	samples, medians := map[int][]float64{}, map[int]float64{}
	for range runs {
		for _, s := range stores {
			seconds, err := restore(s, pick(s))
			if err != nil {
				return nil, err
			}
			points := len(s.names)
			samples[points] = append(samples[points], seconds)
			medians[points] = median(samples[points])
		}
	}
	return medians, nil
}

func recoveryTable(lines []series) table {
	t := table{
		Title:  "Recovery time by number of points, s",
		Header: []string{""},
		Note: fmt.Sprintf("One text file of %d MiB with %d edits for each point. yesterfs is timed by `cp` from a fresh mount; "+
			"for the newest point, its slowest may be %.1f times its fastest.", recoveryFileSize>>20, recoveryEdits, recoverySpread),
	}
	for _, points := range recoveryPoints {
		t.Header = append(t.Header, strconv.Itoa(points))
	}
	t.Header = append(t.Header, "slowest to fastest", "")
	for i, line := range lines {
		row := []string{line.name}
		for _, points := range recoveryPoints {
			row = append(row, number(line.seconds[points]))
		}
		fastest, slowest := line.bounds()
		outcome := ""
		if i == 0 {
			outcome = verdict(slowest/fastest <= recoverySpread)
		}
		t.add(append(row, number(slowest/fastest), outcome)...)
	}
	return t
}
