package s3

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"slices"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

const (
	headName = "head"
	maxHead  = 1 << 20
)

// errNoCondition is how a server turns out, in one request, not to know the conditions.
var errNoCondition = permanent{errors.New("the server does not take a conditional write")}

// Head implements [storage.Swapper]. The version is the object's ETag, which
// may depend on its bytes alone: a head must never repeat an earlier one.
func (b *Bucket) Head(ctx context.Context) ([]byte, string, error) {
	data, etag, err := b.download(ctx, headName, maxHead)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, "", nil
	} else if err == nil && etag == "" {
		return nil, "", b.fail("read", headName, permanent{errNotS3})
	}
	return data, etag, err
}

func (b *Bucket) stamp(ctx context.Context) (string, error) {
	head, _, err := b.Head(ctx)
	return string(head), err
}

// SwapHead implements [storage.Swapper]. It runs CheckWritable first.
func (b *Bucket) SwapHead(ctx context.Context, version string, data []byte) (string, error) {
	if len(data) > maxHead {
		return "", b.fail("write", headName, permanent{storage.ErrTooLarge})
	}
	if err := b.CheckWritable(ctx); err != nil {
		return "", err
	}
	return b.swap(ctx, headName, version, data)
}

// SetHead implements [storage.Swapper].
func (b *Bucket) SetHead(ctx context.Context, data []byte) error { return b.put(ctx, headName, data) }

// swap replaces an object if it has that version. Sending the request again is
// safe, for its condition cannot hold twice; but when an attempt has gone
// unanswered, only the object itself can tell whose write won.
func (b *Bucket) swap(ctx context.Context, name, version string, data []byte) (etag string, err error) {
	var opts minio.PutObjectOptions
	putCtx := ctx
	switch {
	case version == "":
		opts.SetMatchETagExcept("*")
	case b.bareETag:
		putCtx = context.WithValue(ctx, bareIfMatch{}, version)
	default:
		opts.SetMatchETag(version)
	}
	unsure := false
	err = b.do(ctx, func(c *client) (err error) {
		etag, err = b.upload(putCtx, c, name, data, opts)
		unsure = unsure || err != nil && transient(err)
		return err
	})
	reply := replyOf(err)
	// If-Match on a missing object gives 404 on some servers and 412 on others.
	refused := reply.StatusCode == http.StatusPreconditionFailed || reply.Code == minio.NoSuchKey
	switch {
	case err == nil && etag != "":
		return etag, nil
	case err == nil, reply.StatusCode == http.StatusNotImplemented, reply.StatusCode == http.StatusMethodNotAllowed,
		reply.StatusCode == http.StatusBadRequest && slices.Contains([]string{"NotImplemented", "InvalidArgument", "InvalidRequest"}, reply.Code):
		err = errNoCondition
	case unsure:
		now, etag, readErr := b.download(ctx, name, maxHead)
		if readErr == nil && bytes.Equal(now, data) {
			return etag, nil
		}
		if !refused {
			readErr = b.fail("write", name, err)
		} else if readErr == nil || errors.Is(readErr, fs.ErrNotExist) {
			break
		}
		return "", fmt.Errorf("no word whether the last write arrived; the next run will see: %w", readErr)
	}
	if refused {
		return "", storage.ErrConflict
	}
	return "", b.fail("write", name, err)
}

// CheckWritable gives storage.ErrUnconditional if the server does not honour conditional writes.
// It tries both conditions, met and unmet, on an object of its own, and remembers the answer.
func (b *Bucket) CheckWritable(ctx context.Context) error {
	b.probeMu.Lock()
	defer b.probeMu.Unlock()
	if b.probed {
		return b.verdict
	}
	name := storage.TempPrefix + "probe-" + rand.Text()
	b.bareETag = false
	first, err := b.swap(ctx, name, "", []byte("first"))
	if err == nil {
		err = b.probe(ctx, name, first)
	}
	if errors.Is(err, storage.ErrConflict) || errors.Is(err, errNoCondition) {
		b.verdict = storage.ErrUnconditional
	} else if err != nil && first == "" {
		return err
	}
	// A key that may not delete can still back up; the leftover is a few bytes.
	cleanup, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	_ = b.remove(cleanup, name)
	b.probed = err == nil || b.verdict != nil
	return cmp.Or(b.verdict, err)
}

func (b *Bucket) probe(ctx context.Context, name, first string) error {
	_, err := b.swap(ctx, name, first, []byte("second"))
	if errors.Is(err, storage.ErrConflict) {
		b.bareETag = true // as Ceph's gateway wants it
		_, err = b.swap(ctx, name, first, []byte("second"))
	}
	if err != nil {
		return err
	}
	for _, stale := range []string{first, ""} {
		if _, err := b.swap(ctx, name, stale, []byte("stale "+stale)); err == nil {
			return errNoCondition
		} else if !errors.Is(err, storage.ErrConflict) {
			return err
		}
	}
	return nil
}
