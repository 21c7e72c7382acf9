package index

import "cmp"

// snapshotBatch is the number of records in one change of a snapshot.
const snapshotBatch = 4096

// Snapshot calls emit with changes that, applied to an empty index, give this
// one. Two indexes of the same log give the same changes.
func (x *Index) Snapshot(emit func(*Change) error) error {
	s := &snapshot{emit: emit, folders: map[uint64]bool{}}
	s.change = Change{Next: x.summary.Next, Settled: x.summary.Settled, Verified: x.summary.Verified}
	checkpoints, err := x.Checkpoints()
	if err != nil {
		return err
	}
	err = x.EachPack(func(p Pack, _ Usage) error {
		s.change.Packs = append(s.change.Packs, p)
		s.added(0)
		return s.err
	})
	if err != nil {
		return err
	}
	for _, p := range x.points {
		s.change.Points = append(s.change.Points, p)
		s.added(len(p.Source) + 64*(len(p.Users)+len(p.Groups)))
	}
	for _, k := range checkpoints {
		s.change.Checkpoints = append(s.change.Checkpoints, k)
		s.added(0)
	}
	err = x.scan(prunedBucket, nil, func(name, _ []byte) error {
		s.change.Pruned = append(s.change.Pruned, string(name))
		s.added(0)
		return s.err
	})
	if err != nil {
		return err
	}
	err = x.EachChunk(func(c *Chunk) error {
		s.change.Chunks = append(s.change.Chunks, c.clone())
		s.added(0)
		return s.err
	})
	if err != nil {
		return err
	}
	if err := x.EachVersions(s.addVersions); err != nil {
		return err
	}
	err = x.eachPlace(nil, func(p Place) error {
		if !s.folders[p.ID] { // a folder's places follow from its entries
			s.change.Places = append(s.change.Places, p)
			s.added(0)
		}
		return s.err
	})
	s.flush()
	return cmp.Or(err, s.err)
}

type snapshot struct {
	emit           func(*Change) error
	change         Change
	records, bytes int
	folders        map[uint64]bool
	err            error
}

func (s *snapshot) addVersions(versions []Entry) bool {
	for i, e := range versions {
		if s.change.Entries = append(s.change.Entries, e); e.IsDir() {
			s.folders[e.ID] = true
		}
		if e.To != 0 && (i+1 == len(versions) || versions[i+1].From != e.To) {
			s.change.Entries = append(s.change.Entries, Entry{Dir: e.Dir, Name: e.Name, From: e.To})
		}
		s.added(len(e.Content) + len(e.Xattrs) + len(e.Target))
	}
	return s.err == nil
}

func (s *snapshot) added(bytes int) {
	s.records++
	if s.bytes += bytes; s.records == snapshotBatch || s.bytes > 1<<20 {
		s.flush()
	}
}

func (s *snapshot) flush() {
	if s.err == nil {
		s.err = s.emit(&s.change)
	}
	s.change, s.records, s.bytes = Change{}, 0, 0
}
