// Package s3 keeps a store in an S3 bucket, or under a prefix in one.
//
//	b, err := s3.Open(ctx, "s3://bucket/prefix", "")
//
// Each file is one object, written and read with one request. There are no
// locks: writers race to replace the object "head" with a conditional write, or
// where the server has none, agree on it through the journal's ballots.
// Endpoint, region and credentials come from the usual AWS variables and files,
// and from nowhere else.
package s3

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// Bucket is a store in S3: a storage.Backend that is its own storage.Swapper.
type Bucket struct {
	location
	endpoint   endpoint
	addressing minio.BucketLookupType
	creds      *credentials.Credentials
	transport  *http.Transport
	patience   patience
	pace       storage.Pacer // of uploads

	client   atomic.Pointer[client]
	answered atomic.Bool // the server has replied at least once

	probeMu  sync.Mutex
	probed   bool  // CheckWritable has an answer
	verdict  error // which is this
	bareETag bool  // If-Match works only without quotes
}

// client signs for one region.
type client struct {
	minio.Core
	region string
}

// patience says how long a request is waited for and tried again.
type patience struct {
	stall            time.Duration // without a byte in either direction
	pause, maxPause  time.Duration // between attempts
	total            time.Duration // after the first failure, within which attempts start
	attempts, unseen int           // in all, and to a server that has never replied
}

var defaultPatience = patience{
	stall: 30 * time.Second, pause: 200 * time.Millisecond, maxPause: 15 * time.Second,
	total: 2 * time.Minute, attempts: 12, unseen: 4,
}

// Open returns the store at url, which is s3://bucket or s3://bucket/prefix. An
// empty endpoint means the configured one, or else Amazon's. Open finds the
// credentials, but sends nothing to the bucket.
func Open(ctx context.Context, url, endpoint string) (*Bucket, error) {
	b, err := open(ctx, url, endpoint)
	if err != nil {
		return nil, fmt.Errorf("cannot open %s: %w", printable(redact(url)), err)
	}
	return b, nil
}

// LocationError means that an s3:// URL is malformed.
type LocationError struct{ error }

func open(ctx context.Context, url, endpoint string) (*Bucket, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	loc, err := parseLocation(url)
	if err != nil {
		return nil, LocationError{err}
	}
	conf, err := loadSettings(endpoint)
	if err != nil {
		return nil, err
	}
	b := &Bucket{location: loc, endpoint: conf.endpoint, addressing: conf.addressing, patience: defaultPatience, pace: storage.NewPacer(0)}
	if b.transport, err = b.newTransport(conf.caBundle); err != nil {
		return nil, err
	}
	if b.creds, err = loadCredentials(ctx, b.transport); err != nil {
		return nil, err
	}
	return b, b.setRegion(conf.region)
}

func (b *Bucket) setRegion(region string) error {
	if !validRegion(region) {
		return fmt.Errorf("%q is not the name of a region; set AWS_REGION to one such as eu-west-1", printable(region))
	}
	core, err := minio.NewCore(b.endpoint.host, &minio.Options{
		Creds: b.creds, Secure: b.endpoint.secure, Region: region, BucketLookup: b.addressing, Transport: roundTripper{b},
		MaxRetries: 1, // do must see every failure, to know when a reply was lost
	})
	if err != nil {
		return fmt.Errorf("bad S3 endpoint: %w", err)
	}
	b.client.Store(&client{*core, region})
	return nil
}

// ID names the store's place, the server included, in the same way however its
// URL was spelled.
func (b *Bucket) ID() string {
	return "s3://" + b.endpoint.host + "/" + strings.TrimSuffix(b.bucket+"/"+b.prefix, "/")
}

// Properties implements [storage.Backend]. Readers look for news seldom, since
// providers charge for each request.
func (b *Bucket) Properties() storage.Properties {
	return storage.Properties{Unbounded: true, PollInterval: 30 * time.Second, Stamp: b.stamp, Swapper: b}
}

// Lock implements [storage.Backend]. It keeps nobody out.
func (b *Bucket) Lock(ctx context.Context, _ string) (unlock func(), err error) {
	if err := b.CheckWritable(ctx); err != nil && !errors.Is(err, storage.ErrUnconditional) {
		return nil, err
	}
	return func() {}, nil
}

// Close drops the idle connections.
func (b *Bucket) Close() error {
	b.transport.CloseIdleConnections()
	return nil
}
