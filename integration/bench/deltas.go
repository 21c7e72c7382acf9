package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"

	"github.com/klauspost/compress/zstd"

	"github.com/yesterfs/yesterfs/delta"
)

const (
	deltaFrameSize  = 64 << 10
	deltaPercentMax = 3.5
)

// A tally adds up encoded deltas, compressed both in shared frames and singly.
type tally struct {
	encoder        *zstd.Encoder
	frame          []byte
	shared, singly int
}

// add counts d after checking that its encoding turns base into target.
func (t *tally) add(d delta.Delta, base, target []byte) error {
	encoded := d.Encode(nil)
	var decoded delta.Delta
	if err := decoded.Decode(encoded, len(target)); err != nil {
		return err
	}
	if got, err := decoded.Apply(nil, base); err != nil || !bytes.Equal(got, target) {
		return errors.Join(errors.New("a delta does not rebuild its file"), err)
	}
	t.singly += min(len(encoded), len(t.encoder.EncodeAll(encoded, nil)))
	if t.frame = append(t.frame, encoded...); len(t.frame) >= deltaFrameSize {
		t.flush()
	}
	return nil
}

func (t *tally) flush() {
	t.shared += len(t.encoder.EncodeAll(t.frame, nil))
	t.frame = t.frame[:0]
}

// deltas measures the reverse deltas between consecutive releases of headers.
func (b *bench) deltas(ctx context.Context, _ string) (table, error) {
	states, err := b.headers(ctx)
	if err != nil {
		return table{}, err
	}
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))
	if err != nil {
		return table{}, err
	}
	searched, inverted := &tally{encoder: encoder}, &tally{encoder: encoder}
	files, size := 0, 0
	for i := 1; i < len(states) && ctx.Err() == nil; i++ {
		err := eachChange(states[i-1].path, states[i].path, func(old, current []byte) error {
			files, size = files+1, size+len(old)
			reverse, err := delta.Invert(delta.Diff(old, current), old)
			if err != nil {
				return err
			}
			return errors.Join(inverted.add(reverse, current, old), searched.add(delta.Diff(current, old), current, old))
		})
		if err != nil {
			return table{}, err
		}
		searched.flush()
		inverted.flush()
		log.Printf("deltas: step %d/%d: %d changed files so far", i, len(states)-1, files)
	}
	if err := ctx.Err(); err != nil {
		return table{}, err
	}
	t := table{
		Title:  "Reverse deltas between consecutive headers releases",
		Header: []string{"", "bytes", "share of the old files", "target", ""},
		Note:   fmt.Sprintf("%d changed files of %s MB in all. Deltas are compressed with zstd at its default level.", files, number(float64(size)/1e6)),
	}
	row := func(name string, n int) {
		percent := 100 * float64(n) / float64(size)
		t.add(name, fmt.Sprint(n), number(percent)+"%", fmt.Sprint(deltaPercentMax, "%"), verdict(percent <= deltaPercentMax))
	}
	row("searched in reverse, in shared 64 KiB frames", searched.shared)
	row("searched in reverse, each compressed alone", searched.singly)
	row("inverted from the forward delta, in shared 64 KiB frames", inverted.shared)
	row("inverted from the forward delta, each compressed alone", inverted.singly)
	return t, nil
}

// eachChange calls visit for every file that is in both trees and differs.
func eachChange(oldRoot, newRoot string, visit func(old, current []byte) error) error {
	return eachEntry(oldRoot, func(rel string, entry fs.DirEntry) error {
		if !entry.Type().IsRegular() {
			return nil
		}
		if info, err := os.Lstat(filepath.Join(newRoot, rel)); err != nil || !info.Mode().IsRegular() {
			return nil //nolint:nilerr // the file was deleted or replaced
		}
		old, oldErr := os.ReadFile(filepath.Join(oldRoot, rel))
		current, newErr := os.ReadFile(filepath.Join(newRoot, rel))
		if err := errors.Join(oldErr, newErr); err != nil || bytes.Equal(old, current) {
			return err
		}
		return visit(old, current)
	})
}
