package repo

import (
	"context"

	"github.com/yesterfs/yesterfs/versions/internal/pack"
	"github.com/yesterfs/yesterfs/versions/internal/parity"
)

// ApproximateSize returns about the bytes in the store's files, from what the index and
// the last listing of the log say. It lists nothing, so it costs the same in any store.
// No Writer may be at work in this process.
func (r *Repo) ApproximateSize(ctx context.Context) (int64, error) {
	v, err := r.Acquire(ctx)
	if err != nil {
		return 0, err
	}
	defer v.Release()
	all := v.Totals()
	size, properties := all.Bytes, r.Backend.Properties()
	hasParity := !properties.Unbounded
	if properties.Local { // elsewhere it would take a request to ask
		if hasParity, err = r.Parity.Enabled(ctx); err != nil {
			return 0, err
		}
	}
	if hasParity {
		size += int64(float64(all.Bytes) * float64(parity.Size(pack.TargetSize)) / pack.TargetSize)
	}
	if !r.Keys.Encrypted() && !properties.Unbounded {
		size += all.IndexBytes
	}
	r.loading.Lock()
	defer r.loading.Unlock()
	for _, e := range r.lastLog.Entries {
		size += 2 * e.Size
	}
	return size, nil
}
