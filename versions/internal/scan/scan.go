// Package scan compares a source folder with a store's newest point. It walks the
// source, reads what may have changed, hands new chunks to an intake.Sink, works out
// what was renamed, and describes the next point as index records.
//
//	source, err := scan.OpenSource(path)
//	found, err := scan.Run(ctx, source, x, keys, sink, scan.Options{})
//	err = found.Records(emit)
//
// The walk builds two trees: a node for what is in the source now, and an oldNode for
// what the newest point has. A file that is plainly unchanged is in neither, and
// [Scan.unchanged] says what that takes. Matching then pairs each node with the
// oldNode that it descends from. [Compare] and [Filter] visit a source by the same
// rules, and make no point.
package scan

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/bitset"
	"github.com/yesterfs/yesterfs/versions/internal/ignore"
	"github.com/yesterfs/yesterfs/versions/internal/intake"
	"github.com/yesterfs/yesterfs/versions/internal/progress"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// Options says what to scan.
type Options struct {
	Exclude       *ignore.Rules // they outrank the source's own ignore files
	Only          *Selection    // nil for the whole source
	OneFileSystem bool
	Rehash        bool
	TrustMtime    bool // where metadata is no proof, the same path, size and mtime will do
	AllowEmpty    bool
	Skip          []string   // folders to leave out wherever they appear: the store and the cache
	Damaged       bitset.Set // chunks to store afresh
	Confirmed     []byte     // what the last scan's Confirmed returned
	Far           bool       // as in intake.State
	Meter         *progress.Meter
	// PackIntact, if set, is asked once about each pack whose chunks a file that was read would reuse.
	PackIntact func(pack uint64) (bool, error)
	// Slow, if set, is told why files are about to be read that may well be unchanged.
	Slow func(reason string)
	// Stalled, if set, is given a path whose filesystem has not answered for some seconds.
	Stalled func(path string)
}

// Warning is a file that could not be stored as it is.
type Warning struct {
	Path string
	Err  error
}

// ErrEmpty means that the source is empty and the newest point is not.
var ErrEmpty = errors.New("the source is empty")

// Scan is the difference between a source and the newest point.
type Scan struct {
	tree
	x     *index.Index
	keys  *seal.Keys
	opts  Options
	last  index.Point // Number is 0 in an empty store
	next  index.Counters
	began time.Time

	lastNotes map[uint64]provenance

	root      *node
	oldNodes  []*oldNode         // of the files that are not unchanged, and of all folders
	files     []*node            // all but folders and packed files, in walk order
	folders   []*node            // parents first
	byInode   map[inode]*oldNode // by the volume's id, not its device
	confirmed confirmations

	mu       sync.Mutex
	warnings []Warning
	notes    []Warning
	failed   []*node // those that are unreadable
	uids     map[uint32]bool
	gids     map[uint32]bool

	// Corrected holds the paths for which the first release had stored other content than theirs.
	Corrected []string
	// BytesRead is how much of the source was read.
	BytesRead int64
	// Abandoned is set if some pieces belong to a reading that was given up.
	Abandoned bool
}

// Run scans a source. x must not change until the scan's last use.
func Run(ctx context.Context, source *Source, x *index.Index, keys *seal.Keys, sink intake.Sink, opts Options) (*Scan, error) {
	s := &Scan{
		tree: newTree(ctx, source, opts.Stalled), x: x, keys: keys, opts: opts, next: x.Summary().Next, began: time.Now(),
		uids: map[uint32]bool{}, gids: map[uint32]bool{},
	}
	s.confirmed.load(opts.Confirmed)
	if points := x.Points(); len(points) > 0 {
		s.last = points[len(points)-1]
	}
	s.lastNotes = notesOf(&s.last)
	if err := s.walk(ctx); err != nil {
		return nil, err
	}
	if top := s.root.folder; !opts.AllowEmpty && !top.holdsUnchanged && len(top.children) == 0 && s.root.at != nil && s.root.at.count > 0 {
		return nil, fmt.Errorf("%w: %s holds nothing to back up, but did at %s; mount its drive, or pass --allow-empty if that is right",
			ErrEmpty, source.Path, s.last.Name)
	}
	s.collect()
	if err := s.read(ctx, sink); err != nil {
		return nil, err
	}
	if err := s.match(ctx, sink); err != nil {
		return nil, err
	}
	if err := cmp.Or(ctx.Err(), source.checkPresent(s.handleOf(source.fd, s.root)), s.number()); err != nil {
		return nil, err
	}
	s.noteAbsentDrives()
	return s, nil
}

// collect lists the new and the old nodes in an order that does not depend on the walk's.
func (s *Scan) collect() {
	var descend func(*node)
	descend = func(dir *node) {
		s.folders = append(s.folders, dir)
		for _, n := range dir.folder.children {
			if n.folder != nil {
				descend(n)
			} else {
				s.files = append(s.files, n)
			}
		}
	}
	descend(s.root)
	if s.root.at != nil {
		s.oldNodes = append(s.oldNodes, s.root.at)
	}
	s.byInode = map[inode]*oldNode{}
	for i := 0; i < len(s.oldNodes); i++ {
		f := s.oldNodes[i]
		s.oldNodes = append(s.oldNodes, f.children...)
		if f.Hint.Inode != 0 {
			s.byInode[inode{f.volume, f.Hint.Inode}] = f
		}
	}
}

func (s *Scan) warn(n *node, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.warnings = append(s.warnings, Warning{Path: cmp.Or(n.path(), "."), Err: err})
}

func (s *Scan) note(n *node, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.notes = append(s.notes, Warning{Path: n.path(), Err: err})
}

// fail leaves a file or folder as the newest point had it.
func (s *Scan) fail(n *node, err error) {
	if errors.Is(err, unix.ENOENT) {
		if n.status = vanished; n.at != nil {
			s.warn(n, errors.New("it vanished during the backup"))
		}
		return
	}
	s.keepStored(n, fmt.Errorf("cannot be read: %w", err))
}

// keepStored gives n its last stored state, if it has one, and warns with the reason.
func (s *Scan) keepStored(n *node, reason error) {
	if n.status = unreadable; n.at != nil {
		reason = fmt.Errorf("%w; the point keeps its last stored version", reason)
	}
	s.warn(n, reason)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failed = append(s.failed, n)
}

// Unstored returns the paths that could not be read, and of which the point holds no version.
func (s *Scan) Unstored() (paths []string) {
	for _, n := range s.failed {
		if n.from == nil {
			paths = append(paths, n.path())
		}
	}
	slices.Sort(paths)
	return paths
}

// Warnings returns the files that were skipped or that changed while being read, by path.
func (s *Scan) Warnings() []Warning { return byPath(s.warnings) }

// Notes returns what the user should know, though the point is complete, by path.
func (s *Scan) Notes() []Warning { return byPath(s.notes) }

func byPath(warnings []Warning) []Warning {
	slices.SortStableFunc(warnings, func(a, b Warning) int { return cmp.Compare(a.Path, b.Path) })
	return warnings
}
