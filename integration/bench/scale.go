package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// A scaleRow is one figure of a store at a small and at a large size.
type scaleRow struct {
	name, rule string
	holds      func(small, large float64) bool // nil for a row that only informs
}

func atMost(name string, limit float64) scaleRow {
	return scaleRow{name, fmt.Sprint("at most ", limit), func(_, large float64) bool { return large <= limit }}
}

func times(name string, factor float64) scaleRow {
	return scaleRow{name, fmt.Sprintf("at most %g times", factor), func(small, large float64) bool { return large <= factor*small }}
}

// compareSizes fills a table with the figures that measure gives at two sizes.
func (b *bench) compareSizes(ctx context.Context, dir string, t table, l load, small int, rows []scaleRow) (table, error) {
	var results [2][]float64
	t.Header = []string{""}
	for i, size := range []int{max(small/b.shrink, 1), l.size / b.shrink} {
		var err error
		if results[i], err = b.measureLoad(ctx, l, size, dir); err != nil {
			return t, fmt.Errorf("%d %s: %w", size, l.unit, err)
		}
		log.Printf("%d %s: %.4g", size, l.unit, results[i])
		t.Header = append(t.Header, fmt.Sprint(size, " ", l.unit))
	}
	t.Header = append(t.Header, "must be", "")
	for i, row := range rows {
		outcome := ""
		if row.holds != nil {
			outcome = verdict(row.holds(results[0][i], results[1][i]))
		}
		t.add(row.name, number(results[0][i]), number(results[1][i]), row.rule, outcome)
	}
	return t, nil
}

// A sequence runs steps on a store until one fails, and then gives zeros.
type sequence struct {
	ctx context.Context
	*store
	err error
}

func (q *sequence) do(step func() error) {
	if q.err == nil {
		q.err = step()
	}
}

// run meters a command line. Pages that are dirty already would not count as written, so it syncs first.
func (q *sequence) run(line string) (c cost) {
	q.do(func() (err error) {
		syscall.Sync()
		c, _, err = meter(q.command(q.ctx, metered(q.arguments(line, len(q.names), ""))))
		log.Printf("%s: %.3g s, %.3g s of processor time, %.0f MB of memory, %.3g MB written", line, c.seconds, c.processor, c.megabytes, c.written)
		return err
	})
	return c
}

// backUpEdit appends a line to a file of the source, unless path is "", and adds a point.
func (q *sequence) backUpEdit(path string) (c cost) {
	q.do(func() error {
		if path == "" {
			return nil
		}
		text, err := os.ReadFile(path)
		return errors.Join(err, os.WriteFile(path, fmt.Appendf(text, "Edit %d.\n", len(q.names)), 0o644))
	})
	q.do(func() (err error) { c, err = q.backUp(q.ctx); return err })
	return c
}

// smallChanges measures what a small change costs in a store of many files.
func (b *bench) smallChanges(ctx context.Context, dir string) (table, error) {
	t := table{Title: "Small changes among many files", Note: "Written is what the process dirtied on disk, in the store and in its cache."}
	return b.compareSizes(ctx, dir, t, load{name: "changes", size: 1_000_000, unit: "files", measure: (*bench).changeOneFile}, 10_000, []scaleRow{
		atMost("written by a backup of one changed file, MB", 2),
		atMost("by a backup of nothing, MB", 1),
		atMost("by a checkpoint, MB", 1),
		atMost(fmt.Sprintf("the mean over %d backups of one changed file, MB", b.backups), 4),
		atMost("memory of `verify`, MB", 150),
		atMost("memory of `verify --quick`, MB", 150),
		atMost("memory of the first backup, MB", 250),
		atMost("memory of a backup of one changed file, MB", 120),
		{name: "memory of `prune`, MB"},
		atMost("mount ready, with the first `stat`, s", 0.02),
	})
}

// fillFolders fills the source with folders of 100 small files, and returns how to find the nth file's.
func (q *sequence) fillFolders(files int) (folderOf func(n int) string) {
	const perFolder = 100
	folderOf = func(n int) string {
		return filepath.Join(q.source, fmt.Sprintf("%03d/%02d", n/perFolder/100, n/perFolder%100))
	}
	for n := 0; n < files; n += perFolder {
		q.do(func() error { return fillFolder(q.ctx, folderOf(n), n, min(perFolder, files-n)) })
	}
	return folderOf
}

func (b *bench) changeOneFile(ctx context.Context, s *store, files int) ([]float64, error) {
	q := &sequence{ctx: ctx, store: s}
	folder := q.fillFolders(files)
	first := q.backUpEdit("")
	nothing := q.backUpEdit("")
	checkpoint := q.run("checkpoint STORE benchmark")
	var written []float64
	var memory, total float64
	for i := range b.backups {
		n := i * 7919 % files
		c := q.backUpEdit(smallFile(folder(n), n))
		written, memory, total = append(written, c.written), max(memory, c.megabytes), total+c.written
	}
	full, quick := q.run("verify STORE"), q.run("verify STORE --quick")
	var v visit
	q.do(func() (err error) {
		v, err = b.steadyVisit(func() (visit, error) {
			return s.visit(ctx, s.newest(), func(point string) error { return compareTrees(folder(0), filepath.Join(point, "000/00")) })
		})
		return err
	})
	prune := q.run("prune STORE --keep-last 2")
	return []float64{
		median(written), nothing.written, checkpoint.written, total / float64(b.backups),
		full.megabytes, quick.megabytes, first.megabytes, memory, prune.megabytes, v.ready,
	}, q.err
}

// manyChunks measures a store that is larger than the disk.
func (b *bench) manyChunks(ctx context.Context, dir string) (table, error) {
	t := table{
		Title: "Past one disk",
		Note: "The log is generated, and all packs but a few are sparse files. Memory is the peak resident size; " +
			"no file of the index is mapped. The cold mount's reading includes the log's folder and the file's packs.",
	}
	return b.compareSizes(ctx, dir, t, load{name: "chunks", size: 60_000_000, unit: "chunks", measure: (*bench).generatedStore}, 6_000_000, []scaleRow{
		{name: "index, MB"},
		times("backup of one changed file, s", 2), {name: "its processor time, s"}, atMost("its memory, MB", 200), atMost("written by it, MB", 4),
		atMost("cold mount, and reading one old file, s", 1), atMost("read by it from the disk, MB", 20),
		times("`verify --quick`, s", 12), {name: "its processor time, s"}, atMost("its memory, MB", 500),
		times("rebuilding the index, s", 12), {name: "its processor time, s"}, atMost("its memory, MB", 500),
	})
}

func (b *bench) generatedStore(ctx context.Context, s *store, chunks int) ([]float64, error) {
	letter, oldText := filepath.Join(s.source, "letter"), filepath.Join(s.home, "letter")
	q := &sequence{ctx: ctx, store: s}
	q.do(func() error {
		text := newWriter(0).text(100_000)
		return errors.Join(os.WriteFile(letter, text, 0o644), os.WriteFile(oldText, text, 0o644), makeBulkFiles(s.source, chunks))
	})
	q.backUpEdit("")
	q.backUpEdit(letter)
	q.do(func() error { return s.generate(ctx) })
	q.do(func() error {
		return errors.Join(os.Remove(filepath.Join(s.dir, "index.db")), os.RemoveAll(filepath.Join(s.dir, "index")))
	})
	rebuild := q.run("points STORE")
	q.backUpEdit(letter) // it moves the index from the cache into the store
	var seconds, processor []float64
	var memory, written, indexSize float64
	for range 3 * b.runs {
		c := q.backUpEdit(letter)
		seconds, processor, memory, written = append(seconds, c.seconds), append(processor, c.processor), max(memory, c.megabytes), max(written, c.written)
	}
	var v visit
	q.do(func() (err error) {
		if indexSize, err = evict(s.dir); err == nil {
			v, err = s.visit(ctx, 0, func(point string) error { return compareFiles(oldText, filepath.Join(point, "letter")) })
		}
		return err
	})
	quick := q.run("verify STORE --quick")
	return []float64{
		indexSize, median(seconds), median(processor), memory, written, v.ready + v.seconds, v.read,
		quick.seconds, quick.processor, quick.megabytes, rebuild.seconds, rebuild.processor, rebuild.megabytes,
	}, q.err
}

// evict takes a store's files out of the page cache, and returns the megabytes of its index.
func evict(store string) (indexSize float64, err error) {
	syscall.Sync()
	err = eachEntry(store, func(rel string, entry fs.DirEntry) error {
		if !entry.Type().IsRegular() || strings.HasPrefix(rel, "packs/"+generatedPrefix) {
			return nil
		}
		f, err := os.Open(filepath.Join(store, rel))
		if err != nil {
			return err
		}
		defer f.Close()
		if info, err := f.Stat(); err == nil && strings.HasPrefix(rel, "index") {
			indexSize += float64(info.Size()) / 1e6
		}
		return unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)
	})
	return indexSize, err
}
