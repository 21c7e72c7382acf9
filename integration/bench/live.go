package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
)

// liveCommands are run on a file that was spoiled, and on its folder, from which another was deleted.
var liveCommands = []string{"history FILE", "cat FILE", "diff FILE", "diff FOLDER", "revert FILE", "undelete FOLDER"}

// livePaths measures the commands that start from a live path.
func (b *bench) livePaths(ctx context.Context, dir string) (table, error) {
	var rows []scaleRow
	for _, line := range liveCommands {
		rows = append(rows, atMost("`"+line+"`, s", 0.1))
	}
	t := table{Title: "Commands on a live path", Note: "FOLDER holds 100 files. Each figure is a median."}
	return b.compareSizes(ctx, dir, t, load{name: "live", size: 1_000_000, unit: "files", measure: (*bench).spoilOneFile}, 10_000, rows)
}

func (b *bench) spoilOneFile(ctx context.Context, s *store, files int) ([]float64, error) {
	q := &sequence{ctx: ctx, store: s}
	folderOf := q.fillFolders(files)
	spoiled, deleted := smallFile(folderOf(0), 0), smallFile(folderOf(1), 1)
	q.backUpEdit("")
	q.backUpEdit(spoiled)
	seconds := make([][]float64, len(liveCommands))
	for range 3 * b.runs {
		q.do(func() error {
			return errors.Join(os.WriteFile(spoiled, []byte("spoiled\n"), 0o644), os.RemoveAll(deleted))
		})
		for i, line := range liveCommands {
			path := strings.NewReplacer("FILE", spoiled, "FOLDER", filepath.Dir(spoiled)).Replace(line)
			seconds[i] = append(seconds[i], q.run(strings.ReplaceAll(path, s.source, "SOURCE")+" --store STORE").seconds)
		}
	}
	var medians []float64
	for _, runs := range seconds {
		medians = append(medians, median(runs))
	}
	return medians, q.err
}
