package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

// encryptionCost is how many times slower an encrypted store may be.
const encryptionCost = 1.15

// encryption compares an encrypted store with a plain one, on the last three
// points of headers and the first three of database.
func (b *bench) encryption(ctx context.Context, dir string) (table, error) {
	t := table{Title: "Encryption", Header: []string{"", "plain", "encrypted", "less key derivation", "ratio", "target", ""}}
	headers, err := b.headers(ctx)
	if err != nil {
		return t, err
	}
	database, err := b.database(ctx)
	if err != nil {
		return t, err
	}
	plain, encrypted := b.ours, b.ours.encrypted()
	derivation, err := b.keyDerivation(ctx, dir, plain, encrypted)
	if err != nil {
		return t, err
	}
	t.Note = fmt.Sprintf("Key derivation takes %s s for each command: the difference in `yesterfs points` "+
		"on a store of one small file. The ratio leaves it out.", number(derivation))
	times := []metric{firstBackup, nextBackup, copyNewest, copyOldest}
	for _, history := range []struct {
		name   string
		states []state
	}{{"headers", headers[max(len(headers)-3, 0):]}, {"database", database[:3]}} {
		all, err := b.measure(ctx, filepath.Join(dir, history.name), history.states, []tool{plain, encrypted})
		if err != nil {
			return t, err
		}
		for _, m := range slices.Concat(times, []metric{storeSize, backupMemory, mountMemory}) {
			without, with := all[plain.name][m], all[encrypted.name][m]
			net, netCell := with, ""
			if m == firstBackup || m == nextBackup {
				net -= derivation
				netCell = number(net)
			}
			goal, outcome := "", ""
			if slices.Contains(times, m) {
				goal, outcome = fmt.Sprint(encryptionCost), verdict(net/without <= encryptionCost)
			}
			t.add(history.name+": "+string(m), number(without), number(with), netCell, number(net/without), goal, outcome)
		}
	}
	return t, nil
}

// keyDerivation returns the seconds that opening an encrypted store adds.
func (b *bench) keyDerivation(ctx context.Context, dir string, plain, encrypted tool) (float64, error) {
	source := filepath.Join(dir, "source")
	if err := os.Mkdir(source, 0o755); err != nil {
		return 0, err
	}
	if err := os.WriteFile(filepath.Join(source, "file"), []byte("text"), 0o644); err != nil {
		return 0, err
	}
	var seconds [2][]float64
	for i, t := range []tool{plain, encrypted} {
		s, err := newStore(ctx, t, source, filepath.Join(dir, t.name))
		if err != nil {
			return 0, err
		}
		if _, err := s.backUp(ctx); err != nil {
			return 0, err
		}
		for range 3 * b.runs {
			c, _, err := meter(s.command(ctx, metered(s.arguments("points STORE", 0, ""))))
			if err != nil {
				return 0, err
			}
			seconds[i] = append(seconds[i], c.seconds)
		}
	}
	return median(seconds[1]) - median(seconds[0]), nil
}
