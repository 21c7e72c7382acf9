// Package rollback notices when an encrypted store is older than it was, or is
// another store. Whoever holds its files cannot forge them, but can bring old ones
// back; so the user's cache remembers the newest state that was seen.
package rollback

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
	"github.com/yesterfs/yesterfs/versions/internal/repo/cache"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// ErrRolledBack means that an encrypted store is not what this user last saw at its location.
var ErrRolledBack = errors.New("the store is not as it was last seen")

// The cache file that holds a Seen.
const (
	FileName   = "seen"
	fileFormat = "%s %s %q %d %d\n"
)

// Point tells a point from one of the same number in another history.
type Point struct {
	Name string
	Time index.Time
}

// Seen is the newest state of an encrypted store that this user has seen, or zero.
type Seen struct {
	Head  journal.Name
	id    string
	point Point // zero if there was none
}

// Guard watches over one location.
type Guard struct {
	Cache    *cache.Dir
	Location string
	Accept   bool // the user knows of the rollback
	Notice   func(string)

	warned sync.Once
}

// Last returns what was last seen. A file that is there and cannot be read is an
// error, since going on would switch the check off.
func (g *Guard) Last() (s Seen, err error) {
	path := g.Cache.Path(FileName)
	text, err := g.Cache.Read(FileName)
	if _, absent := os.Lstat(path); err != nil && (absent != nil || errors.Is(err, fs.ErrNotExist)) {
		return s, nil // if the cache is out of reach, Remember says so
	}
	var entry string
	if err == nil {
		_, err = fmt.Sscanf(string(text), fileFormat, &s.id, &entry, &s.point.Name, &s.point.Time.Sec, &s.point.Time.Nsec)
	}
	if err != nil && !g.Accept {
		return s, fmt.Errorf("%s records how %s was last seen, and cannot be read (%w); make it this user's again, "+
			"or repeat the command with --accept-rollback to trust the store as it is", path, g.Location, err)
	}
	s.Head, _, _ = journal.ParseName(entry)
	return s, nil
}

// Forget drops what was seen.
func (g *Guard) Forget() { g.Cache.Remove(FileName) }

func (g *Guard) refuse(how string) error {
	return fmt.Errorf("%w: %s %s; if you did that yourself, repeat the command with --accept-rollback", ErrRolledBack, g.Location, how)
}

// CheckIdentity refuses a store that has taken the place of an encrypted one. If
// the user accepts that, it reports the replacement.
func (g *Guard) CheckIdentity(c seal.Config) (replaced bool, err error) {
	last, err := g.Last()
	switch {
	case err != nil || c.Key != nil && c.ID == last.id:
		return false, err
	case g.Accept:
		g.Forget()
		return last.id != "", nil
	case last.id == "":
		return false, nil
	case c.Key == nil:
		return false, g.refuse("held an encrypted store, which has been removed or replaced by a plain one")
	}
	return false, g.refuse("held an encrypted store, which has been replaced by another")
}

// CheckProgress refuses a state that does not follow from the last one seen, which
// must have been read before the log was listed. It remembers any other.
func (g *Guard) CheckProgress(id string, last Seen, log *journal.Log, x *index.Index) error {
	at := x.Position()
	if last.Head.Seq != 0 && last.Head.Is(at) {
		return nil
	}
	if last.Head.Seq != 0 && !g.Accept && !follows(log, last.Head, at) {
		return g.refuse(fmt.Sprintf("has been rolled back, or has lost log entries (then run `yesterfs repair`): it had reached entry %d, and is now at %d", last.Head.Seq, at.Seq))
	}
	if last.point.Name != "" && !g.Accept {
		if known, err := knows(x, last.point); err != nil {
			return err
		} else if !known {
			return g.refuse(fmt.Sprintf("has been replaced by a copy that never held the point %s, or has lost that point in a repair", last.point.Name))
		}
	}
	return g.Remember(id, at, x)
}

// knows reports whether a state holds a point, or has pruned it. A fork does
// neither, whatever files lie in its log.
func knows(x *index.Index, point Point) (bool, error) {
	for _, p := range x.Points() {
		if p.Name == point.Name {
			return p.Time == point.Time, nil
		}
	}
	return x.NameTaken(point.Name)
}

// follows reports whether the log lists the entry last seen, or a later full entry
// that may have replaced it.
func follows(log *journal.Log, last journal.Name, at index.Position) bool {
	if at.Seq <= last.Seq {
		return false
	}
	consolidated := false
	for _, e := range log.Entries {
		if e.Seq == last.Seq && e.Hash == last.Hash {
			return true
		}
		consolidated = consolidated || e.Full && e.Seq > last.Seq && e.Seq <= at.Seq
	}
	return consolidated
}

// Remember records the state of the store with an id.
func (g *Guard) Remember(id string, at index.Position, x *index.Index) error {
	if at.Seq == 0 {
		return nil
	}
	var newest index.Point
	if points := x.Points(); len(points) > 0 {
		newest = points[len(points)-1]
	}
	err := g.Cache.Write(FileName, fmt.Appendf(nil, fileFormat, id, journal.NameAt(at, false), newest.Name, newest.Time.Sec, newest.Time.Nsec))
	if g.Cache.Temporary() {
		g.warned.Do(func() {
			g.Notice(fmt.Sprintf("the cache in %q cannot be written, so a rollback of %s may go unnoticed; make it this user's, or set XDG_CACHE_HOME", g.Cache.Root(), g.Location))
		})
	}
	return err
}
