package repo

import (
	"errors"
	"fmt"
	"strings"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/journal"
)

// ErrRolledBack means that an encrypted store is not what this user last saw at its location.
var ErrRolledBack = errors.New("the store is not as it was last seen")

// The cache file that holds an encrypted store's id and the newest log entry seen.
const seenName = "seen"

type seen struct {
	id   string
	head journal.Name
}

func (r *Repo) lastSeen() seen {
	id, entry, _ := strings.Cut(strings.TrimSpace(string(r.ReadCache(seenName))), " ")
	head, _, _ := journal.ParseName(entry)
	return seen{id: id, head: head}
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
		r.cache.remove(seenName)
		return nil
	case r.Config.Key == nil:
		return r.rolledBack("held an encrypted store, which has been removed or replaced by a plain one")
	}
	return r.rolledBack("held an encrypted store, which has been replaced by another")
}

// checkProgress refuses a state that does not follow from the last one seen,
// which must have been read before the log was listed.
func (r *Repo) checkProgress(last seen, log *journal.Log, at index.Position) error {
	if !r.Keys.Encrypted() || r.opts.AsOf != 0 {
		return nil
	}
	if last.head.Seq != 0 && last.head.Is(at) {
		return nil
	}
	if last.head.Seq != 0 && !r.opts.AcceptRollback && !follows(log, last.head, at) {
		return r.rolledBack(fmt.Sprintf("has been rolled back, or has lost log entries (then run `yesterfs repair`): it had reached entry %d, and is now at %d", last.head.Seq, at.Seq))
	}
	return r.remember(at)
}

// follows reports whether the log holds the entry last seen, or a later full entry
// that has replaced it. Only a holder of the key can write one.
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

func (r *Repo) remember(at index.Position) error {
	if !r.Keys.Encrypted() || at.Seq == 0 {
		return nil
	}
	return r.WriteCache(seenName, fmt.Appendf(nil, "%s %s\n", r.Config.ID, journal.NameAt(at, false)))
}
