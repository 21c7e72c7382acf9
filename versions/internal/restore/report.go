package restore

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
)

// Result counts what a restore did.
type Result struct {
	Files, Folders, Bytes     int64
	Existing, Failed, Damaged int64
	Unset                     []error
}

// feature is something that a user or a filesystem may be unable to set.
type feature int

const (
	ownership feature = iota
	setIDBits
	permissions
	times
	attributes
	accessLists
	hardLinks
	symlinks
	specials
	alteredOwner
	alteredMode
	alteredTime
	featureCount
)

const otherFilesystem = "restore to a filesystem that has them"

// wording holds what went wrong, for a count of entries, and the remedy.
var wording = [featureCount][2]string{
	ownership:    {"could not set the owner of %s", "restore as root to keep owners"},
	setIDBits:    {"left the setuid or setgid bit off %s", "restore as root to keep it"},
	permissions:  {"could not set the permissions of %s", "restore as their owner, to a filesystem that has permissions"},
	times:        {"could not set the time of %s", "restore as their owner"},
	attributes:   {"could not set the extended attributes of %s", "restore as root, to a filesystem that has them"},
	accessLists:  {"could not set the ACLs of %s", otherFilesystem},
	hardLinks:    {"wrote a copy, and not a hard link, for %s", otherFilesystem},
	symlinks:     {"left out %s, as symlinks cannot be made", otherFilesystem},
	specials:     {"left out %s, as such device nodes or special files cannot be made", "restore as root, to a filesystem that has them"},
	alteredOwner: {"the filesystem did not keep the owner of %s", "restore to one that has owners"},
	alteredMode:  {"the filesystem did not keep the permissions of %s", "restore to one that has permissions"},
	alteredTime:  {"the filesystem did not keep the exact time of %s", "restore to one with a finer and wider clock"},
}

var (
	errNoOwner = errors.New("the owner is not the recorded one")
	// errReported is a failure that the result already explains.
	errReported = errors.New("reported once")
)

type report struct {
	files, folders, bytes atomic.Int64

	mu     sync.Mutex
	warn   func(path string, err error)
	counts Result
	missed [featureCount]struct {
		count int64
		first error
	}
}

// unset counts a feature that could not be set, unless err is nil, and reports whether it was set.
func (r *report) unset(f feature, err error) (set bool) {
	if err == nil {
		return true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.missed[f].count++; r.missed[f].first == nil {
		r.missed[f].first = err
	}
	return false
}

// restored counts and names an entry other than a folder.
func (r *run) restored(dir *folder, e *index.Entry) {
	r.files.Add(1)
	r.bytes.Add(sizeOf(e))
	if r.Done != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.Done(dir.pathOf(e.Name))
	}
}

// fail counts and names an entry that was not restored.
func (r *report) fail(dir *folder, e *index.Entry, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	err = fault.OfIndex(err)
	switch {
	case errors.As(err, new(inTheWay)):
		r.counts.Existing++
	case fault.Is(err):
		r.counts.Damaged++
	default:
		r.counts.Failed++
	}
	if isAny(err, unix.ENOSPC, unix.EDQUOT) {
		err = fmt.Errorf("%w; make room in the destination and restore again", err)
	}
	if !errors.Is(err, errReported) {
		r.warn(dir.pathOf(e.Name), err)
	}
}

func (r *run) result() Result {
	result := r.counts
	result.Files, result.Folders, result.Bytes = r.files.Load(), r.folders.Load(), r.bytes.Load()
	for f, missed := range r.missed {
		if missed.count == 0 {
			continue
		}
		result.Unset = append(result.Unset, fmt.Errorf("%s (%w); %s", fmt.Sprintf(wording[f][0], entries(missed.count)), missed.first, wording[f][1]))
	}
	result.Unset = slices.Concat(result.Unset, r.owners.users.warnings(), r.owners.groups.warnings())
	return result
}

func entries(count int64) string {
	if count == 1 {
		return "1 entry"
	}
	return fmt.Sprintf("%d entries", count)
}
