package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/zeebo/xxh3"
	"golang.org/x/sync/errgroup"
)

// fillFolder writes the small files numbered from first, each different.
func fillFolder(ctx context.Context, dir string, first, count int) error {
	err := os.MkdirAll(dir, 0o755)
	for n := first; n < first+count && err == nil; n++ {
		err = errors.Join(ctx.Err(), os.WriteFile(smallFile(dir, n), fmt.Appendf(nil, "This is file number %d.\n", n), 0o644))
	}
	return err
}

func smallFile(dir string, n int) string { return filepath.Join(dir, fmt.Sprintf("file-%07d.txt", n)) }

// steadyVisit returns the medians of enough visits to time a few milliseconds.
func (b *bench) steadyVisit(once func() (visit, error)) (visit, error) {
	var ready, seconds []float64
	for range 5 * b.runs {
		v, err := once()
		if err != nil {
			return v, err
		}
		ready, seconds = append(ready, v.ready), append(seconds, v.seconds)
	}
	return visit{ready: median(ready), seconds: median(seconds)}, nil
}

func (b *bench) manyFiles(ctx context.Context, s *store, files int) ([]float64, error) {
	const perFolder = 100
	var last string
	for n := 0; n < files; n += perFolder {
		last = fmt.Sprintf("%03d/%02d", n/perFolder/100, n/perFolder%100)
		if err := fillFolder(ctx, filepath.Join(s.source, last), n, min(perFolder, files-n)); err != nil {
			return nil, err
		}
	}
	first, err := s.backUp(ctx)
	if err != nil {
		return nil, err
	}
	unchanged, err := s.backUp(ctx)
	if err != nil {
		return nil, err
	}
	v, err := b.steadyVisit(func() (visit, error) {
		return s.visit(ctx, 0, func(folder string) error {
			return compareTrees(filepath.Join(s.source, last), filepath.Join(folder, last))
		})
	})
	return []float64{first.seconds, unchanged.seconds, max(first.megabytes, unchanged.megabytes), v.ready}, err
}

// manyPoints replaces one file of a folder at every point, so that the folder's
// history grows while its size does not.
func (b *bench) manyPoints(ctx context.Context, s *store, points int) ([]float64, error) {
	const files, name = 100, "folder"
	dir := filepath.Join(s.source, name)
	if err := fillFolder(ctx, dir, 0, files); err != nil {
		return nil, err
	}
	var backups []float64
	for point := range points {
		if err := errors.Join(os.Remove(smallFile(dir, point)), fillFolder(ctx, dir, files+point, 1)); err != nil {
			return nil, err
		}
		c, err := s.backUp(ctx)
		if err != nil {
			return nil, err
		}
		backups = append(backups, c.seconds)
	}
	root, err := b.steadyVisit(func() (visit, error) { return s.list(ctx, s.newest(), "..", points, "ls") })
	if err != nil {
		return nil, err
	}
	folder, err := b.steadyVisit(func() (visit, error) { return s.list(ctx, s.newest(), name, files, "ls", "-l") })
	if err != nil {
		return nil, err
	}
	_, err = b.copyOut(ctx, s, s.newest(), state{path: s.source})
	return []float64{root.seconds, folder.seconds, median(backups[max(points-7, 0):])}, err
}

func (*bench) wideFolder(ctx context.Context, s *store, files int) ([]float64, error) {
	const points = 3
	var worst cost
	for point, first, count := 0, 0, files; point < points; point, first, count = point+1, first+count, 1 {
		if err := fillFolder(ctx, s.source, first, count); err != nil {
			return nil, err
		}
		c, err := s.backUp(ctx)
		if err != nil {
			return nil, err
		}
		worst = cost{seconds: max(worst.seconds, c.seconds), megabytes: max(worst.megabytes, c.megabytes)}
	}
	v, err := s.list(ctx, 0, "../points", points*files, "ls", "-R")
	return []float64{worst.seconds, worst.megabytes, v.seconds, v.megabytes}, err
}

// largeFile backs up a file, overwrites 5 KB of it and backs it up again.
func (*bench) largeFile(ctx context.Context, s *store, megabytes int) ([]float64, error) {
	const name = "image"
	size, path := int64(megabytes)*1e6, filepath.Join(s.source, name)
	var disk syscall.Statfs_t
	if err := syscall.Statfs(s.source, &disk); err != nil {
		return nil, err
	}
	if int64(disk.Bavail)*disk.Bsize < size*3/2 {
		return nil, errNoRoom
	}
	want, err := writeImage(ctx, path, size)
	if err != nil {
		return nil, err
	}
	var costs [2]cost
	var sizes [2]float64
	for point := range 2 {
		if point == 1 {
			if err := overwrite(path, size/3, newWriter(0).text(5000)); err != nil {
				return nil, err
			}
		}
		if costs[point], err = s.backUp(ctx); err != nil {
			return nil, err
		}
		if sizes[point], err = s.size(ctx); err != nil {
			return nil, err
		}
	}
	v, err := s.visit(ctx, 0, func(folder string) error { return checkSum(filepath.Join(folder, name), want) })
	return []float64{costs[0].seconds, max(costs[0].megabytes, costs[1].megabytes), sizes[1] - sizes[0], v.seconds, v.megabytes}, err
}

// writeImage writes a file that never repeats itself but is only one eighth
// random, so that its store fits beside it. It returns the file's checksum.
func writeImage(ctx context.Context, path string, size int64) (uint64, error) {
	f, err := os.Create(path)
	if err != nil {
		return 0, err
	}
	random, sum, block := rand.NewChaCha8([32]byte{}), xxh3.New(), make([]byte, 1<<20)
	out := io.MultiWriter(f, sum)
	for ; size > 0 && err == nil && ctx.Err() == nil; size -= int64(len(block)) {
		for page := range slices.Chunk(block, 4096) {
			_, _ = random.Read(page[:512]) // it never fails
		}
		_, err = out.Write(block[:min(size, int64(len(block)))])
	}
	return sum.Sum64(), errors.Join(err, ctx.Err(), f.Sync(), f.Close())
}

func overwrite(path string, off int64, data []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(data, off)
	return errors.Join(err, f.Close())
}

// checkSum reads a file through and compares its XXH3 with want.
func checkSum(path string, want uint64) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	sum := xxh3.New()
	// Hiding the file's WriteTo makes the copy use the large buffer.
	if _, err := io.CopyBuffer(sum, struct{ io.Reader }{f}, make([]byte, blockSize)); err != nil {
		return err
	}
	if sum.Sum64() != want {
		return fmt.Errorf("%s differs from its source", path)
	}
	return nil
}

// manyReaders reads the same sixteen files two at a time and all at once.
func (b *bench) manyReaders(ctx context.Context, s *store, megabytes int) ([]float64, error) {
	sums := make([]uint64, 16)
	for n := range sums {
		text := newWriter(n).text(megabytes * 1e6 / len(sums))
		sums[n] = xxh3.Hash(text)
		if err := os.WriteFile(smallFile(s.source, n), text, 0o644); err != nil {
			return nil, err
		}
	}
	if _, err := s.backUp(ctx); err != nil {
		return nil, err
	}
	var speeds [2][]float64
	for range b.runs {
		for i, readers := range []int{2, len(sums)} {
			v, err := s.visit(ctx, 0, func(folder string) error {
				var group errgroup.Group
				group.SetLimit(readers)
				for n, want := range sums {
					group.Go(func() error { return checkSum(smallFile(folder, n), want) })
				}
				return group.Wait()
			})
			if err != nil {
				return nil, err
			}
			speeds[i] = append(speeds[i], float64(megabytes)/v.seconds)
		}
	}
	few, many := median(speeds[0]), median(speeds[1])
	return []float64{few, many, many / few}, nil
}
