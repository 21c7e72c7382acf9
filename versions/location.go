package versions

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/command"
	"github.com/yesterfs/yesterfs/versions/internal/fault"
	"github.com/yesterfs/yesterfs/versions/internal/remote"
	"github.com/yesterfs/yesterfs/versions/internal/ssh"
	"github.com/yesterfs/yesterfs/versions/internal/storage"
	"github.com/yesterfs/yesterfs/versions/internal/storage/s3"
	"github.com/yesterfs/yesterfs/versions/internal/storage/sftp"
)

// IsLocal reports whether a location names a folder on this machine, and not
// [user@]host:path, ssh://…, sftp://… or s3://…. As with scp, a colon before the
// first slash makes it remote; write ./a:b for a folder with a colon in its name.
func IsLocal(location string) bool {
	colon := strings.IndexByte(location, ':')
	return colon <= 0 || strings.Contains(location[:colon], "/")
}

// PollInterval returns how long to wait between calls of Refresh. It is longer
// where each request costs money.
func (s *Store) PollInterval() time.Duration { return s.repo.Backend.Properties().PollInterval }

// connect returns the files at a location, and its canonical name. It is the one
// place that knows every kind of backend.
func connect(ctx context.Context, location string, opts *Options) (storage.Backend, string, error) {
	switch {
	case location == "":
		return nil, "", fault.BadArgument(errors.New("the store's location is empty; give a folder, host:path, sftp://host/path or s3://bucket/prefix"))
	case IsLocal(location):
		path, err := filepath.Abs(location)
		return storage.NewFolder(path), path, err
	case strings.HasPrefix(location, "s3://"):
		return connectS3(ctx, location, opts)
	case strings.HasPrefix(strings.ToLower(location), "s3:"):
		return nil, "", fault.BadArgument(fmt.Errorf("%s is not a location; write s3://bucket/prefix, or ssh://s3/path for a host of that name", location))
	case strings.HasPrefix(location, "sftp://"):
		return connectSFTP(ctx, location, opts)
	}
	return connectCentre(ctx, location, opts)
}

func connectS3(ctx context.Context, location string, opts *Options) (storage.Backend, string, error) {
	bucket, err := s3.Open(ctx, location, opts.S3Endpoint)
	if errors.As(err, new(s3.LocationError)) {
		err = fault.BadArgument(err)
	}
	if err != nil {
		return nil, "", err
	}
	bucket.LimitUpload(opts.UploadLimit)
	return bucket, bucket.ID(), nil
}

func connectSFTP(ctx context.Context, location string, opts *Options) (storage.Backend, string, error) {
	address, err := ssh.ParseSFTP(location)
	if err != nil {
		return nil, "", fault.BadArgument(err)
	}
	folder, err := sftp.Dial(ctx, address, opts.UploadLimit)
	return folder, address.String(), err
}

func connectCentre(ctx context.Context, location string, opts *Options) (storage.Backend, string, error) {
	address, err := ssh.ParseAddress(location)
	if err != nil {
		return nil, "", fault.BadArgument(err)
	}
	client, err := remote.Dial(ctx, address, remote.Options{Program: opts.RemoteProgram, UploadLimit: opts.UploadLimit, Classes: command.Classes()})
	return client, address.String(), err
}
