package versions

import (
	"context"
	"time"

	"github.com/yesterfs/yesterfs/index"
	"github.com/yesterfs/yesterfs/versions/internal/check"
	"github.com/yesterfs/yesterfs/versions/internal/repo"
)

// Status sums a store up.
type Status struct {
	Points, Checkpoints int
	Newest              Point // Name is empty if there is none
	StoredBytes         int64 // of the store's files
	RepresentedBytes    int64 // of all points, if each were a plain copy
	LogEntry            uint64
	// LastVerify is the zero time if verify has never run.
	LastVerify         time.Time
	LastVerifyQuick    bool
	LastVerifyProblems int
	DamagedChunks      int // known, and not yet healed
	// LastVerifySample is the percentage that the last verify read, or 0 if it took no sample.
	LastVerifySample float64
	// OldestCheck is the time since which all data has been read by a verify, or written.
	// It is the zero time until verify has been through the whole store.
	OldestCheck time.Time
	// FailedPacks counts the packs in which, or in whose parity, bad bytes were found
	// in the last 90 days, mended or not. They are a sign that the drive has begun to fail.
	FailedPacks    int
	LastFailedPack time.Time
	// MendablePacks counts those that still need their parity to be read.
	MendablePacks int
}

// Status sums the store up. It reads no file data.
func (s *Store) Status(ctx context.Context) (st Status, err error) {
	err = s.query(ctx, func(x *index.Index) error {
		for _, p := range x.Points() {
			st.Points, st.Newest, st.RepresentedBytes = st.Points+1, pointOf(&p), st.RepresentedBytes+p.Bytes
		}
		checkpoints, err := x.Checkpoints()
		if err != nil {
			return err
		}
		st.Checkpoints, st.LogEntry = len(checkpoints), x.Position().Seq
		return s.addChecks(ctx, x, &st)
	})
	if err == nil {
		st.StoredBytes, err = s.shared.Size(ctx)
	}
	return st, err
}

// addChecks fills in what verify and the readers have found.
func (s *Store) addChecks(ctx context.Context, x *index.Index, st *Status) (err error) {
	record := check.LoadRecord(ctx, s.repo, x)
	if record.Time != 0 {
		st.LastVerify, st.LastVerifyProblems = time.Unix(0, record.Time), record.Problems
		st.LastVerifyQuick, st.LastVerifySample = record.Quick, record.Sample
	}
	st.OldestCheck = record.OldestCheck()
	st.FailedPacks, st.LastFailedPack = record.LastFailure()
	if st.MendablePacks, err = record.MendablePacks(x); err != nil {
		return err
	}
	survey := &repo.Survey{}
	if record.Unmarked { // they may have arrived since
		if survey, err = s.repo.Survey(ctx, x); err != nil {
			return err
		}
	}
	unreadable, err := survey.Unreadable(x)
	st.DamagedChunks = unreadable.Len()
	return err
}
