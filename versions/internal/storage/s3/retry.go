package s3

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"syscall"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

var errNotS3 = errors.New("the server does not answer like S3; check the endpoint")

// permanent marks an error that another attempt would only repeat.
type permanent struct{ error }

func (p permanent) Unwrap() error { return p.error }

// do calls attempt until it succeeds, fails for good, or patience runs out.
func (b *Bucket) do(ctx context.Context, attempt func(*client) error) error {
	var firstFailure time.Time
	var moved, renewed bool
	pause := b.patience.pause
	for n := 1; ctx.Err() == nil; n++ {
		c := b.client.Load()
		err := attempt(c)
		if err == nil {
			return nil
		}
		reply := replyOf(err)
		switch {
		case ctx.Err() != nil:
			continue
		case !moved && reply.Region != "" && reply.Region != c.region && wrongRegion(reply) && b.setRegion(reply.Region) == nil:
			moved = true
			continue
		case !renewed && (reply.Code == "ExpiredToken" || reply.Code == "InvalidAccessKeyId"):
			renewed = true // the profile may hold new keys by now
			b.creds.Expire()
			continue
		case !transient(err):
			return err
		case firstFailure.IsZero():
			firstFailure = time.Now()
		}
		if n >= b.patience.attempts || n >= b.patience.unseen && !b.answered.Load() || time.Since(firstFailure) > b.patience.total {
			return fmt.Errorf("gave up on %s after %d attempts: %w", b.endpoint.host, n, err)
		}
		select {
		case <-time.After(pause/2 + rand.N(pause/2)):
		case <-ctx.Done():
		}
		pause = min(2*pause, b.patience.maxPause)
	}
	return ctx.Err()
}

// replyOf returns the server's refusal in err, or the zero value.
func replyOf(err error) minio.ErrorResponse {
	reply, _ := errors.AsType[minio.ErrorResponse](err)
	return reply
}

func wrongRegion(reply minio.ErrorResponse) bool {
	return reply.StatusCode == http.StatusMovedPermanently || reply.StatusCode == http.StatusTemporaryRedirect ||
		reply.StatusCode == http.StatusBadRequest
}

func transient(err error) bool {
	reply := replyOf(err)
	switch reply.StatusCode {
	case 0: // no reply, or a broken one
		return !errors.As(err, new(permanent)) && !errors.As(err, new(*tls.CertificateVerificationError)) &&
			!errors.As(err, new(tls.RecordHeaderError)) && !errors.Is(err, http.ErrSchemeMismatch)
	case http.StatusConflict: // a concurrent write to the same key; the next attempt settles who won
		return true
	case http.StatusRequestTimeout, http.StatusTooManyRequests:
		return true
	case http.StatusBadRequest:
		return reply.Code == "RequestTimeout" || reply.Code == "BadDigest" || reply.Code == "IncompleteBody"
	case http.StatusNotImplemented, http.StatusInsufficientStorage:
		return false
	}
	return reply.StatusCode >= http.StatusInternalServerError
}

var remedies = map[string]string{
	"NoSuchBucket":          "create the bucket, or check its name and the endpoint",
	"AccessDenied":          "unless that names another right, the key needs s3:ListBucket and s3:GetObject, and for writing s3:PutObject and s3:DeleteObject",
	"InvalidAccessKeyId":    "check the access key and the endpoint",
	"SignatureDoesNotMatch": "check the secret key",
	"ExpiredToken":          "renew the credentials",
	"RequestTimeTooSkewed":  "set this machine's clock",
	"PermanentRedirect":     "set AWS_REGION and the endpoint to the bucket's",
	"InvalidObjectState":    "restore the store's objects from their archive storage class",
}

// fail adds the object's URL to err, which may be nil, and gives it the meaning
// that package storage promises.
func (b *Bucket) fail(op, name string, err error) error {
	if err == nil {
		return nil
	}
	reply := replyOf(err)
	switch text := printable(err.Error()); {
	case reply.Code == minio.NoSuchKey:
		err = fs.ErrNotExist
	case reply.StatusCode == http.StatusInsufficientStorage || reply.Code == "QuotaExceeded" || reply.Code == "XMinioAdminBucketQuotaExceeded":
		err = fmt.Errorf("the bucket is full; raise its quota or prune the store: %w", syscall.ENOSPC)
	case remedies[reply.Code] != "":
		err = fmt.Errorf("the server says %s (%s); %s", reply.Code, printable(reply.Message), remedies[reply.Code])
	case reply.Code != "":
		err = fmt.Errorf("%s (%s)", text, printable(reply.Code))
	case transient(err) && !errors.Is(err, context.Canceled) && !errors.Is(err, context.DeadlineExceeded):
		// Not wrapped: a broken connection must not pass for a file that is cut short.
		err = fmt.Errorf("%s; check the network and the endpoint", text)
	}
	return &fs.PathError{Op: op, Path: "s3://" + b.bucket + "/" + b.prefix + name, Err: err}
}

// printable makes text from a server or a user safe to show on a terminal.
func printable(s string) string { return storage.Printable(s, 500) }
