package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/text/unicode/norm"

	"github.com/yesterfs/yesterfs/cmd/internal/console"
	"github.com/yesterfs/yesterfs/cmd/internal/paths"
	"github.com/yesterfs/yesterfs/cmd/internal/saved"
	"github.com/yesterfs/yesterfs/versions"
)

// This file holds what the commands share that start from a live path.

const aboutLivePath = `The store is that of the saved backup that holds the path, unless --store names one.
The path need not exist any more.`

// liveFlags say which store holds a live path, and how to reach it.
type liveFlags struct {
	store  string
	access *storeFlags
}

func addLiveFlags(flags *pflag.FlagSet) *liveFlags {
	l := new(liveFlags)
	flags.StringVar(&l.store, "store", "", "look in this `STORE`, and not in that of a saved backup")
	l.access = addStoreFlags(flags, readsStore)
	return l
}

// livePath is a live path in an open store.
type livePath struct {
	*versions.LivePath
	store    *versions.Store
	location string
	access   *storeFlags
	backup   *saved.Backup // nil if the store is no saved backup's
}

// use runs work on the first store that can be reached and holds a path.
func (l *liveFlags) use(ctx context.Context, ui *console.Console, typed string, work func(*livePath) error) error {
	if _, err := os.Lstat(typed); err != nil {
		typed = unquoted(typed)
	}
	// Whoever has just deleted the working folder is still in it, as far as the shell knows.
	if _, err := os.Getwd(); err != nil && !filepath.IsAbs(typed) {
		typed = filepath.Join(os.Getenv("PWD"), typed)
	}
	try := func(p *livePath, opened func()) error {
		return p.access.use(ctx, ui, p.location, func(store *versions.Store) (err error) {
			if p.LivePath, err = store.Locate(ctx, typed); err != nil {
				return err
			}
			p.store = store
			opened()
			return work(p)
		})
	}
	if l.store != "" {
		location, err := l.access.resolve(l.store)
		if err != nil {
			return err
		}
		return try(&livePath{location: location, access: l.access, backup: saved.OfStore(location)}, func() {})
	}
	candidates, failures := savedStoresOf(typed)
	for _, c := range candidates {
		p := &livePath{location: c.Store(), access: l.access.fresh(), backup: c.backup}
		err := p.access.adopt(c.Settings)
		if err == nil {
			err = try(p, func() {
				if len(candidates) > 1 {
					ui.Notef("Using the backup %s, in %s.", c.backup.Name, p.location)
				}
			})
		}
		if p.access.release(); p.store != nil || ctx.Err() != nil {
			return err
		}
		failures = append(failures, err)
	}
	if len(failures) == 0 {
		return fmt.Errorf("no saved backup holds %q; give --store STORE, or save a backup with `yesterfs setup`", paths.Absolute(typed))
	}
	return errors.Join(failures...)
}

// savedStore is the store of a saved backup, or of one of its copies.
type savedStore struct {
	saved.Settings
	backup *saved.Backup
	isCopy bool
}

// savedStoresOf returns the stores whose source has a path in it: the local ones
// first, then originals before copies, then the nearest source. The errors say which
// saved backups might have it too, but cannot be read.
func savedStoresOf(path string) (stores []savedStore, unusable []error) {
	backups, err := saved.All()
	if err != nil {
		return nil, []error{err}
	}
	dir, name := filepath.Split(path)
	forms := []string{paths.Absolute(path), filepath.Join(paths.Real(cmp.Or(dir, ".")), name), paths.Real(path)}
	for _, b := range backups {
		source := norm.NFC.String(strings.TrimSuffix(paths.Real(b.LiveSource()), "/") + "/")
		holds := slices.ContainsFunc(forms, func(form string) bool { return strings.HasPrefix(norm.NFC.String(form+"/"), source) })
		if b.Err != nil && (holds || b.LiveSource() == "") {
			unusable = append(unusable, b.Err)
		} else if holds {
			stores = append(stores, savedStore{b.Settings, b, false})
			for _, copied := range b.Copies {
				stores = append(stores, savedStore{b.WayTo(copied), b, true})
			}
		}
	}
	rank := func(s savedStore) (rank int) {
		if !versions.IsLocal(s.Store()) {
			rank += 2
		}
		if s.isCopy {
			rank++
		}
		return rank
	}
	slices.SortStableFunc(stores, func(a, b savedStore) int {
		return cmp.Or(rank(a)-rank(b), len(b.backup.LiveSource())-len(a.backup.LiveSource()))
	})
	return stores, unusable
}

// loadRules finds out what the saved backup leaves out. A file is wanted back even if that fails.
func (p *livePath) loadRules(ui *console.Console) {
	if p.backup == nil {
		return
	}
	flags := pflag.NewFlagSet("saved", pflag.ContinueOnError)
	rules := addSourceFlags(flags)
	err := p.backup.Apply(flags)
	if err == nil { // What is odd about the rules is for the backup to say.
		err = rules.apply(console.New(io.Discard, io.Discard), p.Root, &p.Rules)
	}
	if err != nil {
		ui.Warnf("the excludes of %s are not applied: %v", p.backup.Name, err)
	}
}

// absolute returns the live path for one from the top of the source.
func (p *livePath) absolute(path string) string { return filepath.Join(p.Root, path) }

// shown returns a path from the top of the source as the user would type it here.
func (p *livePath) shown(path string) string {
	if near, ok := belowWorkingFolder(p.absolute(path)); ok {
		return near
	}
	return p.absolute(path)
}

var workingFolder = sync.OnceValue(func() string { return paths.Real(".") })

func belowWorkingFolder(path string) (string, bool) {
	near, err := filepath.Rel(workingFolder(), path)
	return near, err == nil && filepath.IsLocal(near)
}

// at returns the version at a typed POINT, which may not exist.
func (p *livePath) at(ctx context.Context, point string) (versions.Version, error) {
	found, err := p.store.Resolve(ctx, point, time.Now())
	if err != nil {
		return versions.Version{}, err
	}
	return p.At(ctx, found.Number)
}

// existingAt is at for a version that must exist.
func (p *livePath) existingAt(ctx context.Context, point string) (versions.Version, error) {
	v, err := p.at(ctx, point)
	if err == nil && !v.Exists() {
		err = p.errNotHeld(v.Point)
	}
	return v, err
}

func (p *livePath) errNotHeld(point versions.Point) error {
	return fmt.Errorf("point %s does not hold %q; `yesterfs history` shows the points that do", point.Name, p.shown(p.Path))
}

func (p *livePath) noteNothingDiffers(ui *console.Console) {
	ui.Notef("No kept version of %s differs from the live one.", p.shown(p.Path))
}

// open returns the content of a stored file.
func (p *livePath) open(ctx context.Context, e *versions.Entry) (io.Reader, error) {
	file, err := p.store.OpenFile(ctx, e)
	if err != nil {
		return nil, err
	}
	return io.NewSectionReader(readerAt(func(data []byte, off int64) (int, error) {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		n, err := file.ReadAt(ctx, data, off)
		if n < len(data) && err == io.EOF { //nolint:errorlint // Only io.EOF itself would let a dropped link pass for the end.
			err = io.ErrUnexpectedEOF
		}
		return n, err
	}), 0, e.Size), nil
}

type readerAt func(data []byte, off int64) (int, error)

func (read readerAt) ReadAt(data []byte, off int64) (int, error) { return read(data, off) }
