package read

import "github.com/yesterfs/yesterfs/versions/internal/repo"

// NewExact returns a reader that fetches no more from the store than the frames that it is asked for.
func NewExact(r *repo.Repo, cacheSize int64) *Reader {
	reader := New(r, cacheSize)
	reader.Close() // which ends only its reading ahead
	reader.slow = nil
	return reader
}
