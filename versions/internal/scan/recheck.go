package scan

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

// explainReading tells the user, before files are read, why there are more than have changed.
func (s *Scan) explainReading() {
	if s.opts.Slow == nil || s.opts.Rehash {
		return
	}
	if s.root.at != nil && !s.root.at.checked {
		s.opts.Slow("every file is read this once, since an earlier release may have stored wrong content for some")
	}
	i := slices.IndexFunc(s.folders, func(n *node) bool {
		return n.status == known && !n.volume().trusted() && (len(n.folder.children) > 0 || n.folder.first != nil)
	})
	if i < 0 || s.opts.TrustMtime {
		return
	}
	top := s.folders[i]
	s.opts.Slow(fmt.Sprintf("every backup reads all files in %s, since its filesystem (%s) cannot prove that they are unchanged; "+
		"--trust-mtime skips those with the same path, size and modification time",
		filepath.Join(s.source.Path, top.path()), cmp.Or(top.volume().kind, "unknown")))
}

// findMistakes lists the files for which the first release had stored other
// content. Each goes on from the entry at its path: by its content, it would seem
// to have changed places with the file that lent it the wrong one.
func (s *Scan) findMistakes() {
	for _, n := range s.files {
		if s.wasMistaken(n) {
			n.parent.folder.holdsUnchanged = true
			n.claim(n.at)
			s.Corrected = append(s.Corrected, n.path())
		}
	}
	slices.Sort(s.Corrected)
}

func (s *Scan) wasMistaken(n *node) bool {
	f := n.at
	if f == nil || f.checked || n.status != known || n.kind() != f.Type() || n.size != f.Size || n.payload() == f.payload() {
		return false
	}
	// The source may have moved from a share that gave whole seconds to its own disk.
	if n.mtimeSec != f.Mtime.Sec || n.mtimeNsec != f.Mtime.Nsec && f.Mtime.Nsec != 0 {
		return false
	}
	// On a disk that was the source then too, another ctime shows an edit that kept the mtime.
	edited := n.inode != 0 && s.root.sameInode(s.root.at) && f.Hint.Ctime.Nsec != 0 && n.hint() != f.Hint
	return !edited && (n.kind() == unix.S_IFREG || n.kind() == unix.S_IFLNK)
}
