package versions

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/ignore"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
	"github.com/yesterfs/yesterfs/versions/internal/scan"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// ReadPatterns returns the patterns in a file for BackupOptions.Exclude, however
// it was saved: with a BOM, CRLF, UTF-16, blank lines or trailing spaces.
func ReadPatterns(file []byte) ([]string, error) { return ignore.Decode(file) }

func newBackup(source string, how BackupOptions) (*backup, error) {
	b := &backup{BackupOptions: how, began: time.Now(), meter: newMeter(how.Progress)}
	b.rules = scan.Options{
		OneFileSystem: how.OneFileSystem, Rehash: how.Rehash, TrustMtime: how.TrustMtime, AllowEmpty: how.AllowEmpty,
		Meter: b.meter, Slow: how.Slow, Stalled: how.Stalled,
	}
	for _, pattern := range how.Exclude {
		if err := ignore.Check(pattern); err != nil {
			return nil, fault.BadArgument(err)
		}
	}
	if len(how.Exclude) > 0 {
		b.rules.Exclude = b.rules.Exclude.With("", how.Exclude)
	}
	if year := how.At.Year(); !how.At.IsZero() && (year < 1 || year > 9999) {
		return nil, fault.BadArgument(fmt.Errorf("a point cannot be dated in the year %d; give one from 1 to 9999", year))
	}
	var err error
	if b.source, err = scan.OpenSource(source); err != nil {
		return nil, err
	}
	if how.SourceName != "" {
		err = b.source.SetName(how.SourceName)
	}
	if err == nil {
		b.rules.Only, err = b.source.Select(how.Only)
	}
	if err != nil {
		b.source.Close()
		return nil, fault.BadArgument(err)
	}
	return b, nil
}

// checkApart refuses a source that is a store, or that lies in the one it would go to.
func (b *backup) checkApart(location string) error {
	if IsLocal(location) {
		store, err := os.Stat(location)
		for dir := b.source.Path; err == nil; dir = filepath.Dir(dir) {
			if info, err := os.Stat(dir); err == nil && os.SameFile(store, info) {
				return fmt.Errorf("the source %s is the store's folder or lies inside it; keep the store in a folder of its own", b.source.Path)
			}
			if dir == "/" {
				break
			}
		}
	}
	if IsStore(b.source.Path) {
		return fmt.Errorf("the source %s is itself a yesterfs store, so the arguments may be swapped; the order is SOURCE STORE", b.source.Path)
	}
	return nil
}

func (b *backup) openOrCreate(ctx context.Context, backend storage.Backend, opts repo.Options) (*repo.Repo, error) {
	r, err := repo.Open(ctx, backend, opts)
	if !errors.Is(err, ErrNoStore) || b.NoCreate || b.DryRun {
		return r, err
	}
	if err := checkParent(backend); err != nil {
		return nil, err
	}
	r, err = repo.Create(ctx, backend, false, opts)
	b.result.Created = err == nil
	return r, err
}

// checkParent refuses to create a store below a missing folder, which is most often a drive that is not mounted.
func checkParent(backend storage.Backend) error {
	folder := backend.Properties().Folder
	if _, err := os.Stat(filepath.Dir(folder)); folder != "" && errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("%w at %s, and the folder above it does not exist; mount its drive, or make that folder first", ErrNoStore, folder)
	}
	return nil
}

// checkFits refuses a backup that does not belong after the newest point.
func (b *backup) checkFits(x *index.Index) error {
	if b.store != nil && b.store.OnlyTakesCopies() {
		return fmt.Errorf("%[1]s is a copy that holds forward deltas, and takes no backups; `yesterfs copy %[1]s FOLDER` makes a store that does", b.store.repo.Location())
	}
	points := x.Points()
	if len(points) == 0 {
		return nil
	}
	last := &points[len(points)-1]
	if !b.SourceMoved && last.Source != b.source.Name && !b.source.Is(last.Source) {
		return fault.WithClass(fmt.Errorf("this store holds the backups of %s, not of %s; use another store, or pass --source-moved if it is the same folder in a new place",
			last.Source, b.source.Name), ErrOtherSource)
	}
	if !b.At.IsZero() && b.At.Before(last.Local()) {
		return fmt.Errorf("--at %s is before the newest point, %s, and would become \"latest\"; import old copies oldest first, into a new store",
			b.At.Format(time.DateTime), last.Name)
	}
	// A machine may have been renamed, so this is no reason to refuse.
	if host, _ := os.Hostname(); host != last.Host && host != "" && last.Host != "" {
		b.otherHost = fmt.Errorf("the newest point was made on %s, and this is %s; if these are two machines, give each a store "+
			"of its own, since a prune would drop one's points in favour of the other's", last.Host, host)
	}
	return nil
}

// stamp gives a point its time, name and host.
func (b *backup) stamp(p *index.Point, x *index.Index) error {
	at := b.At
	if at.IsZero() {
		at = b.began
	}
	_, zone := at.Zone()
	p.Time, p.Zone = index.Time{Sec: at.Unix(), Nsec: uint32(at.Nanosecond())}, int32(zone)
	p.Host, _ = os.Hostname()
	// A pruned point may have had the name, and it must not come to mean another.
	base := at.Format("2006-01-02_150405")
	p.Name = base
	for n := 2; ; n++ {
		if taken, err := x.NameTaken(p.Name); !taken || err != nil {
			return err
		}
		p.Name = base + "_" + strconv.Itoa(n)
	}
}
