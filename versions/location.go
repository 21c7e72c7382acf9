package versions

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/storage/s3"
)

// IsLocal reports whether a location names a folder on this machine, and not
// [user@]host:path, ssh://… or s3://…. As with scp, a colon before the first
// slash makes it remote; write ./a:b for a folder with a colon in its name.
func IsLocal(location string) bool {
	colon := strings.IndexByte(location, ':')
	return colon <= 0 || strings.Contains(location[:colon], "/")
}

// PollInterval returns how long to wait between calls of Refresh. It is longer
// where each request costs money.
func (s *Store) PollInterval() time.Duration { return s.repo.Backend.Properties().PollInterval }

// connect returns the files at a location, and its canonical name.
func connect(ctx context.Context, location string, opts *Options) (storage.Backend, string, error) {
	switch {
	case location == "":
		return nil, "", classed{errors.New("the store's location is empty; give a folder, host:path or s3://bucket/prefix"), ErrBadArgument}
	case IsLocal(location):
		path, err := filepath.Abs(location)
		return storage.NewFolder(path), path, err
	case strings.HasPrefix(location, "s3://"):
		bucket, err := s3.Open(ctx, location, opts.S3Endpoint)
		if errors.As(err, new(s3.LocationError)) {
			err = classed{err, ErrBadArgument}
		}
		if err != nil {
			return nil, "", err
		}
		bucket.LimitUpload(opts.UploadLimit)
		return bucket, bucket.ID(), nil
	case strings.HasPrefix(strings.ToLower(location), "s3:"):
		return nil, "", classed{fmt.Errorf("%s is not a location; write s3://bucket/prefix, or ssh://s3/path for a host of that name", location), ErrBadArgument}
	}
	return dial(ctx, location, opts)
}
