package versions

import (
	"cmp"
	"context"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/catalog"
	"github.com/yesterfs/yesterfs/versions/internal/live"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
)

// LivePath is a file or folder of the source as it is now, or the place where one
// was, together with its versions.
type LivePath struct {
	Root string // the source folder
	Path string // from there; empty for the source itself
	// Rules says, by its Exclude, Only and OneFileSystem, what the backups leave out.
	Rules BackupOptions

	store *Store
}

// Version is a file or folder as one point holds it.
type Version struct {
	Point Point
	Path  string // at that point, from the top of the source
	Entry Entry
}

// Exists reports whether there was anything at all.
func (v *Version) Exists() bool { return v.Entry.Mode != 0 }

// SameContent reports whether two entries of one store have the same type and content.
func (e *Entry) SameContent(other *Entry) bool {
	return e.Mode&unix.S_IFMT == other.Mode&unix.S_IFMT && e.content == other.content && e.Target == other.Target && e.Device == other.Device
}

func versionOf(v catalog.Version) (version Version) {
	if version.Path = v.Path; v.Point != nil {
		version.Point = pointOf(v.Point)
	}
	if v.Entry != nil {
		version.Entry = entryOf(v.Entry)
	}
	return version
}

// stored is the inverse of versionOf.
func (v *Version) stored(x *index.Index) (catalog.Version, error) {
	point, err := findPoint(x, v.Point.Number)
	if err != nil || !v.Exists() {
		return catalog.Version{Point: point}, err
	}
	e, found, err := x.Lookup(v.Entry.Dir, v.Entry.Name, point.Number)
	if err == nil && !found {
		err = fmt.Errorf("%w: %s no longer holds %q", ErrNoPoint, point.Name, v.Path)
	}
	return catalog.Version{Entry: &e, Path: v.Path, Point: point}, err
}

// Locate finds a live path, absolute or relative to the working directory, in the
// store. One that lies outside the source and names nothing is taken from the
// source's top. A path that no point holds gives fs.ErrNotExist.
func (s *Store) Locate(ctx context.Context, path string) (*LivePath, error) {
	var found catalog.Location
	err := s.query(ctx, func(x *index.Index) (err error) {
		found, err = catalog.New(x).Locate(path)
		return err
	})
	if err != nil {
		return nil, err
	}
	return &LivePath{Root: found.Root, Path: found.Path, store: s}, nil
}

func (p *LivePath) query(ctx context.Context, run func(*live.Path) error) error {
	return p.store.query(ctx, func(x *index.Index) error {
		return run(&live.Path{
			Location: catalog.Location{Root: p.Root, Path: p.Path},
			Index:    x, Catalog: catalog.New(x), Reader: p.store.reader, Keys: p.store.repo.Keys,
		})
	})
}

// filtered is query for work that must know what the backups leave out. If the source
// cannot be opened, that is an error only when it is needed.
func (p *LivePath) filtered(ctx context.Context, needed bool, run func(*live.Path) error) error {
	b, err := newBackup(p.Root, BackupOptions{Exclude: p.Rules.Exclude, Only: p.Rules.Only, OneFileSystem: p.Rules.OneFileSystem})
	if err != nil && needed {
		return fmt.Errorf("%w\nif the whole folder is lost, `yesterfs restore` brings it back", err)
	} else if err != nil {
		return p.query(ctx, run)
	}
	defer b.source.Close()
	b.rules.Skip = []string{p.store.repo.Folder(), p.store.repo.CacheRoot()}
	filter := scan.NewFilter(ctx, b.source, b.rules)
	defer filter.Close()
	return p.query(ctx, func(l *live.Path) error {
		l.Filter = filter
		return run(l)
	})
}

func into(version *Version, find func(*live.Path) (catalog.Version, error)) func(*live.Path) error {
	return func(l *live.Path) error {
		v, err := find(l)
		*version = versionOf(v)
		return err
	}
}

// At returns what the point with this number holds at the path. If that is nothing,
// it is what came to the path later, under its name at that point. The version may not exist.
func (p *LivePath) At(ctx context.Context, point uint64) (v Version, err error) {
	err = p.query(ctx, into(&v, func(l *live.Path) (catalog.Version, error) {
		found, err := findPoint(l.Index, point)
		if err != nil {
			return catalog.Version{}, err
		}
		return l.Catalog.At(l.Path, found)
	}))
	return v, err
}

// Newest returns the last version that was kept, even if the file is gone.
func (p *LivePath) Newest(ctx context.Context) (v Version, err error) {
	err = p.query(ctx, into(&v, (*live.Path).Newest))
	return v, err
}

// Current returns the newest version of a file that has the live file's content. It may not exist.
func (p *LivePath) Current(ctx context.Context) (v Version, err error) {
	err = p.query(ctx, into(&v, func(l *live.Path) (catalog.Version, error) { return l.Current(ctx) }))
	return v, err
}

// Previous returns the newest version whose content differs from the live one. It may not exist.
func (p *LivePath) Previous(ctx context.Context) (v Version, err error) {
	err = p.filtered(ctx, false, into(&v, func(l *live.Path) (catalog.Version, error) { return l.Previous(ctx) }))
	return v, err
}

// Difference is a path at which two trees hold different content. An entry's Mode
// is 0 where its tree has no file: nothing, or a folder. That of a live file cannot
// be given to OpenFile.
type Difference struct {
	Path     string // from the top of the source, by today's names
	Old, New Entry
}

// Compare returns the files in which a version differs from another, or from the
// live files if that is nil.
func (p *LivePath) Compare(ctx context.Context, from Version, to *Version) (all []Difference, err error) {
	fileOf := func(e *index.Entry) Entry {
		if e == nil || e.IsDir() {
			return Entry{}
		}
		return entryOf(e)
	}
	err = p.filtered(ctx, false, func(l *live.Path) error {
		old, err := from.stored(l.Index)
		var fresh *catalog.Version
		if to != nil {
			v, failed := to.stored(l.Index)
			fresh, err = &v, cmp.Or(err, failed)
		}
		if err != nil {
			return err
		}
		return l.Compare(ctx, old, fresh, func(d live.Difference) error {
			if d.HasFile() && !d.ModeOnly {
				all = append(all, Difference{d.Path, fileOf(d.Old), fileOf(d.New)})
			}
			return nil
		})
	})
	return all, err
}
