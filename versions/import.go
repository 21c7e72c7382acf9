package versions

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/copies"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

// ImportOptions says how to import old copies.
type ImportOptions struct {
	// Subfolder is the part of each copy that is the source.
	Subfolder string
	// Backup applies to each copy, but for At. With DryRun no copy is read.
	Backup BackupOptions
	// Done, if set, is called for each copy in turn, once it is dealt with.
	Done func(ImportedCopy)
}

// ImportedCopy is one copy, and what became of it.
type ImportedCopy struct {
	Folder  string
	Time    time.Time
	Present bool         // the store has its point already, or has pruned it
	Result  BackupResult // zero if it was present, and in a dry run
}

// Import backs up dated copies of a folder, oldest first, as another backup tool has
// left them. Given one folder, it takes the copies in it. Each is dated from its name
// or, for a rotating name such as daily.3, its mtime. The states of an rdiff-backup
// folder are restored by that program. Nothing is stored unless every copy has a date
// that the store can take, and copies that it has already are passed over.
func Import(ctx context.Context, folders []string, location string, opts Options, how ImportOptions) error {
	list, err := copies.Find(folders, how.Subfolder, IsStore, time.Now())
	if _, unreadable := errors.AsType[*fs.PathError](err); unreadable {
		return err
	} else if err != nil {
		return fault.BadArgument(err)
	}
	present := make([]bool, len(list))
	s, err := Open(ctx, location, opts)
	if err == nil {
		err = s.query(ctx, func(x *index.Index) error { return findPresent(x, list, present) })
		s.Close()
	}
	if err != nil && (!errors.Is(err, ErrNoStore) || how.Backup.NoCreate) {
		return err
	}
	for i := range list {
		done := ImportedCopy{Folder: list[i].Folder, Time: list[i].Time, Present: present[i]}
		var err error
		if !done.Present && !how.Backup.DryRun {
			done.Result, err = importCopy(ctx, &list[i], location, opts, how.Backup)
		}
		if how.Done != nil && (err == nil || done.Result.Point.Name != "") {
			how.Done(done)
		}
		if err != nil {
			return fmt.Errorf("importing %s: %w", done.Folder, err)
		}
	}
	return nil
}

// findPresent marks the copies that the store has or has had, and refuses another
// that would have to go before its newest point.
func findPresent(x *index.Index, list []copies.Copy, present []bool) error {
	points := x.Points()
	made := map[int64]int{} // by their second, which survives a change of this machine's zone
	for _, p := range points {
		made[p.Time.Sec]++
	}
	seen, named := map[int64]int{}, map[string]int{} // One name has two seconds when summer time ends.
	for i, c := range list {
		second, name := c.Time.Unix(), c.Time.Format("2006-01-02_150405")
		seen[second]++
		if named[name]++; named[name] > 1 {
			name += "_" + strconv.Itoa(named[name])
		}
		taken, err := x.NameTaken(name)
		if err != nil {
			return err
		}
		present[i] = taken || seen[second] <= made[second]
		if n := len(points); !present[i] && n > 0 && c.Time.Before(points[n-1].Local()) {
			return fmt.Errorf("%s is from %s, before the store's newest point, %s, so nothing was imported; "+
				"import into a new store, and put this one on top with `yesterfs copy STORE NEW --append`",
				c.Folder, c.Time.Format(time.DateTime), points[n-1].Name)
		}
	}
	return nil
}

func importCopy(ctx context.Context, c *copies.Copy, location string, opts Options, how BackupOptions) (BackupResult, error) {
	var warnings []Warning
	dir, release, err := c.Open(ctx, func(err error) { warnings = append(warnings, Warning{Path: ".", Err: err}) })
	if err != nil {
		return BackupResult{}, err
	}
	defer release()
	how.At, how.SourceMoved, how.AllowEmpty = c.Time, true, true
	// Files that were restored a moment ago may have the inodes and ctimes of the last ones.
	how.Rehash = how.Rehash || c.Packed
	how.SourceName = cmp.Or(how.SourceName, c.Source)
	result, err := Backup(ctx, dir, location, opts, how)
	result.Warnings = append(warnings, result.Warnings...)
	return result, err
}
