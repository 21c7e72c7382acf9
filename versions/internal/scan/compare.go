package scan

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/chunker"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/seal"
)

// Comparison is what Compare found.
type Comparison struct {
	Present, Missing int64     // names of the point that the source has too, or lacks
	Files, Bytes     int64     // that were read
	Differing        []string  // files with other content than recorded, under the recorded metadata
	Warnings         []Warning // what could not be read
}

// Compare reads the files of a source that look unchanged since a point, and
// checks them against the hashes of their recorded chunks. It goes by the point's
// names, so it needs no exclude rules. Of the options, Confirmed, Meter and Stalled count.
func Compare(ctx context.Context, source *Source, x *index.Index, point *index.Point, keys *seal.Keys, opts Options) (Comparison, error) {
	s := &Scan{tree: newTree(ctx, source, opts.Stalled), x: x, keys: keys, opts: opts, last: *point, lastNotes: notesOf(point)}
	s.confirmed.load(opts.Confirmed)
	c := &comparer{Scan: s, policy: newPolicy(&s.tree, &Options{}), cursor: cursor{tree: &s.tree}, buffer: make([]byte, chunker.Max), seen: map[uint64]bool{}}
	defer c.cursor.close()
	opts.Meter.Stage("comparing with the source", point.Files, point.Bytes)
	err := c.folder(ctx, &node{folder: &folder{}}, index.RootID, s.lastNotes[index.RootID])
	slices.Sort(c.result.Differing)
	c.result.Warnings = s.Warnings()
	return c.result, errors.Join(err, ctx.Err())
}

type comparer struct {
	*Scan
	policy *policy
	cursor cursor
	buffer []byte
	seen   map[uint64]bool // folders, since a damaged index might repeat one
	result Comparison
}

func (c *comparer) folder(ctx context.Context, dir *node, id uint64, from provenance) error {
	if c.seen[id] {
		return errFolderTwice
	}
	c.seen[id] = true
	var entries []index.Entry
	err := c.x.List(id, c.last.Number, "", func(e *index.Entry) bool {
		if e.IsFile() || e.IsDir() && c.holdsAnything(e) {
			entries = append(entries, *e)
		}
		return true
	})
	for i := 0; i < len(entries) && err == nil && ctx.Err() == nil; i++ {
		h, failed := c.cursor.enter(dir)
		if failed == nil && dir.volume() == nil {
			if h, failed = c.openVolume(h); failed == nil && dir.volume().isSnapshotOf(from.volume, false) {
				from.volume = dir.volume().id
			}
		}
		if failed != nil {
			c.unreadable(dir, failed)
			break
		}
		err = c.child(ctx, h, &entries[i], provenanceOf(c.lastNotes, from, &entries[i]))
	}
	return err
}

// holdsAnything is false for the mount point of a filesystem that was left out, which must not be touched.
func (c *comparer) holdsAnything(dir *index.Entry) (found bool) {
	err := c.x.List(dir.ID, c.last.Number, "", func(*index.Entry) bool { found = true; return false })
	return found || err != nil // The error comes up again when the folder is listed.
}

func (c *comparer) unreadable(n *node, err error) {
	if errors.Is(err, unix.ENOENT) {
		c.result.Missing++
	} else {
		c.warn(n, fmt.Errorf("cannot be read: %w", err))
	}
}

func (c *comparer) child(ctx context.Context, dir handle, e *index.Entry, from provenance) error {
	n := &node{parent: dir.dir, name: e.Name}
	var st unix.Statx_t
	verdict, err := c.policy.examine(dir, &scope{whole: true}, dirent{e.Name, unix.DT_UNKNOWN}, &st)
	if err != nil {
		c.unreadable(n, err)
	}
	if err != nil || verdict != take || uint32(st.Mode)&unix.S_IFMT != e.Type() {
		return nil
	}
	c.result.Present++
	if e.IsDir() {
		n.folder = &folder{volume: c.inheritedVolume(n.parent, n.name, &st)}
		return c.folder(ctx, n, e.ID, from)
	}
	defer c.opts.Meter.Add(1, e.Size)
	if n.setStat(&st); !c.looksUnchanged(n, e, from) {
		return nil
	}
	file, err := dir.open(e.Name, 0)
	if err != nil {
		c.unreadable(n, err)
		return nil
	}
	defer file.close()
	same, err := c.sameContent(ctx, file, e.Content)
	var after unix.Statx_t
	if err == nil {
		err = file.stat("", &after)
	}
	switch c.result.Files++; {
	case fault.Is(fault.OfIndex(err)):
		return err
	case err != nil:
		c.unreadable(n, err)
	case !same && !changedBetween(&st, &after):
		c.result.Differing = append(c.result.Differing, n.path())
	}
	return nil
}

// looksUnchanged reports whether nothing in a file's metadata shows that it was
// written to. The inode and the ctime count only where they are proof.
func (c *comparer) looksUnchanged(n *node, e *index.Entry, from provenance) bool {
	if n.size != e.Size || n.mtime() != e.Mtime {
		return false
	}
	provable := n.inode != 0 && from.volume == n.volume().id && e.Hint.Inode != 0
	return !provable || n.hint() == e.Hint || c.isConfirmed(n, e)
}

// sameContent compares a file with a list of chunks and holes.
func (c *comparer) sameContent(ctx context.Context, file handle, content index.Content) (bool, error) {
	var off int64
	for run := range content.Runs() {
		if zero, err := c.isZero(ctx, file, off, off+run.Hole); !zero {
			return false, err
		}
		off += run.Hole
		for id := run.First; id < run.First+run.Count; id++ {
			chunk, found, err := c.x.Chunk(id)
			if err == nil && (!found || int(chunk.Size) > len(c.buffer)) {
				err = fault.Damaged("the newest point needs a chunk that the index lacks; run `yesterfs repair`")
			}
			if err != nil {
				return false, err
			}
			data, err := c.readAt(ctx, file, off, int64(chunk.Size))
			if err != nil || c.keys.Hash(data) != chunk.Hash {
				return false, err
			}
			off += int64(chunk.Size)
		}
	}
	return true, nil
}

// isZero reports whether a range of a file holds only holes and zeros.
func (c *comparer) isZero(ctx context.Context, file handle, off, end int64) (bool, error) {
	for off < end {
		var dataEnd int64
		for off, dataEnd = file.nextData(off, end); off < dataEnd; {
			size := min(dataEnd-off, chunker.Max)
			if data, err := c.readAt(ctx, file, off, size); err != nil || int64(bytes.Count(data, []byte{0})) != size {
				return false, err
			}
			off += size
		}
	}
	return true, nil
}

func (c *comparer) readAt(ctx context.Context, file handle, off, size int64) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	n, err := file.readAt(c.buffer[:size], off)
	c.result.Bytes += int64(n)
	return c.buffer[:n], err
}
