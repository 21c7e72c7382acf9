package versions

import (
	"context"
	"time"

	"github.com/yesterfs/yesterfs/index"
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
}

// Status sums the store up. It reads no file data.
func (s *Store) Status(ctx context.Context) (st Status, err error) {
	err = s.query(ctx, func(x *index.Index) error {
		for _, p := range x.Points() {
			st.Points, st.Newest, st.RepresentedBytes = st.Points+1, pointOf(&p), st.RepresentedBytes+p.Bytes
		}
		if v := x.Summary().Verified; v != (index.Verification{}) {
			st.LastVerify, st.LastVerifyQuick, st.LastVerifyProblems = time.Unix(v.Time.Sec, int64(v.Time.Nsec)), v.Quick, int(v.Problems)
		}
		checkpoints, err := x.Checkpoints()
		if err != nil {
			return err
		}
		damaged, err := x.Damaged()
		st.Checkpoints, st.DamagedChunks, st.LogEntry = len(checkpoints), len(damaged), x.Position().Seq
		return err
	})
	if err == nil {
		st.StoredBytes, err = s.shared.Size(ctx)
	}
	return st, err
}
