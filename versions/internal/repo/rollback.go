package repo

import (
	"errors"
	"fmt"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
)

// ErrRolledBack means that an encrypted store is not what this user last saw at its location.
var ErrRolledBack = errors.New("the store is not as it was last seen")

// The cache file that holds an encrypted store's id, and the newest log entry and point seen.
const seenName = "seen"

type seen struct {
	id    string
	head  journal.Name
	point pointIdentity // zero if there was none
}

const seenFormat = "%s %s %q %d %d\n"

func (r *Repo) lastSeen() seen {
	var s seen
	var entry string
	_, _ = fmt.Sscanf(string(r.ReadCache(seenName)), seenFormat, &s.id, &entry, &s.point.name, &s.point.time.Sec, &s.point.time.Nsec)
	s.head, _, _ = journal.ParseName(entry)
	return s
}

func (r *Repo) rolledBack(how string) error {
	return fmt.Errorf("%w: %s %s; if you did that yourself, repeat the command with --accept-rollback", ErrRolledBack, r.opts.Location, how)
}

// checkIdentity refuses a store that has taken the place of an encrypted one.
func (r *Repo) checkIdentity() error {
	last := r.lastSeen()
	switch {
	case last.id == "" || r.Config.Key != nil && r.Config.ID == last.id:
		return nil
	case r.opts.AcceptRollback:
		// If only the config is another's, the index would let it be written with the wrong key.
		r.cache.remove(IndexName)
		r.cache.remove(seenName)
		return nil
	case r.Config.Key == nil:
		return r.rolledBack("held an encrypted store, which has been removed or replaced by a plain one")
	}
	return r.rolledBack("held an encrypted store, which has been replaced by another")
}

// checkProgress refuses a state that does not follow from the last one seen,
// which must have been read before the log was listed. x must be loaded, unless
// it is the one last seen.
func (r *Repo) checkProgress(last seen, log *journal.Log, x *index.Index) error {
	at := x.Position()
	if !r.Keys.Encrypted() || r.opts.AsOf != 0 {
		return nil
	}
	if last.head.Seq != 0 && last.head.Is(at) {
		return nil
	}
	if last.head.Seq != 0 && !r.opts.AcceptRollback && !follows(log, last.head, at) {
		return r.rolledBack(fmt.Sprintf("has been rolled back, or has lost log entries (then run `yesterfs repair`): it had reached entry %d, and is now at %d", last.head.Seq, at.Seq))
	}
	if last.point.name != "" && !r.opts.AcceptRollback {
		if known, err := knows(x, last.point); err != nil {
			return err
		} else if !known {
			return r.rolledBack(fmt.Sprintf("has been replaced by a copy that never held the point %s, or has lost that point in a repair", last.point.name))
		}
	}
	return r.remember(at, x)
}

// knows reports whether a state holds a point, or has pruned it. A fork does
// neither, whatever files lie in its log.
func knows(x *index.Index, point pointIdentity) (bool, error) {
	for _, p := range x.Points() {
		if p.Name == point.name {
			return p.Time == point.time, nil
		}
	}
	return x.NameTaken(point.name)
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

func (r *Repo) remember(at index.Position, x *index.Index) error {
	if !r.Keys.Encrypted() || at.Seq == 0 {
		return nil
	}
	var newest index.Point
	if points := x.Points(); len(points) > 0 {
		newest = points[len(points)-1]
	}
	return r.WriteCache(seenName, fmt.Appendf(nil, seenFormat, r.Config.ID, journal.NameAt(at, false), newest.Name, newest.Time.Sec, newest.Time.Nsec))
}
