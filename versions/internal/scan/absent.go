package scan

import "errors"

// keepAbsentDrive keeps the stored state of a folder that was the mount point of a
// drive with files on it, and is now an empty folder. It reports whether it did.
func (s *Scan) keepAbsentDrive(dir *node, names int) bool {
	absent := names == 0 && !s.opts.AllowEmpty && dir.at != nil && dir.at.heldDrive() && !dir.isMountPoint()
	if absent {
		s.keepStored(dir, errors.New("the drive that was mounted here is absent (if it is gone for good, pass --allow-empty once)"))
	}
	return absent
}

// noteAbsentDrives names the other drives that are gone: their mount points have
// been removed, as a desktop does, or hold other files now.
func (s *Scan) noteAbsentDrives() {
	for _, f := range s.oldNodes {
		if !f.heldDrive() || f.isExcluded() {
			continue
		}
		if n := f.successor; n == nil || n.status == known && !n.isMountPoint() {
			s.notes = append(s.notes, Warning{Path: f.path(),
				Err: errors.New("the drive that was mounted here is absent, so its files are in the earlier points only")})
		}
	}
}

// heldDrive leaves out the source itself, whose being empty ends a backup.
func (f *oldNode) heldDrive() bool { return f.parent != nil && f.mounted && f.count > 0 }

func (f *oldNode) isExcluded() bool {
	for ; f != nil && !f.excluded; f = f.parent {
	}
	return f != nil
}

func (n *node) isMountPoint() bool {
	return n.folder.leftEmpty || n.parent != nil && n.volume() != n.parent.volume() && n.volume().mounted
}
