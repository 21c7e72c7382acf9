package s3

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/xml"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"syscall"
	"time"

	"github.com/minio/minio-go/v7"
	"golang.org/x/sys/unix"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

// newTransport speaks HTTP/1.1, so that each request has a connection of its own
// whose silence means a stall.
func (b *Bucket) newTransport(caBundle string) (*http.Transport, error) {
	t := &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		MaxIdleConnsPerHost: 32,
		DisableCompression:  true,
		DialContext: func(ctx context.Context, network, addr string) (net.Conn, error) {
			dialer := net.Dialer{Timeout: b.patience.stall, Control: limitUnsent}
			conn, err := dialer.DialContext(ctx, network, addr)
			if err != nil {
				return nil, err
			}
			return watchedConn{conn, b.patience.stall, b.pace}, nil
		},
	}
	if caBundle != "" {
		pem, err := os.ReadFile(caBundle)
		roots := x509.NewCertPool()
		if err != nil || !roots.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("cannot read certificates from %q; AWS_CA_BUNDLE must name a PEM file", caBundle)
		}
		t.TLSClientConfig = &tls.Config{RootCAs: roots}
	}
	return t, nil
}

// limitUnsent keeps the kernel from queueing megabytes of an upload, which on a
// slow line would look like a stall while they drain.
func limitUnsent(_, _ string, c syscall.RawConn) error {
	return c.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 128<<10)
	})
}

// watchedConn fails when nothing has moved in either direction for a while. A
// transfer may take as long as it likes.
type watchedConn struct {
	net.Conn
	stall time.Duration
	pace  storage.Pacer
}

func (c watchedConn) Read(p []byte) (int, error) {
	_ = c.SetDeadline(time.Now().Add(c.stall)) // if it fails, so does Read
	return c.Conn.Read(p)
}

func (c watchedConn) Write(p []byte) (int, error) {
	return c.pace.Write(context.Background(), p, func(step []byte) (int, error) {
		_ = c.SetDeadline(time.Now().Add(c.stall))
		return c.Conn.Write(step)
	})
}

// LimitUpload bounds the bytes that are sent each second, on all connections
// together; 0 means no bound. It must be called before the first request.
func (b *Bucket) LimitUpload(perSecond int64) { b.pace = storage.NewPacer(perSecond) }

// bareIfMatch is the context key of an ETag to be sent without its quotes, which
// minio-go cannot do. S3 does not require this header to be signed.
type bareIfMatch struct{}

// maxPage bounds one page of a listing: 1,000 escaped keys of the greatest length fit.
const maxPage = 8 << 20

type roundTripper struct{ b *Bucket }

func (rt roundTripper) RoundTrip(req *http.Request) (*http.Response, error) {
	if etag, ok := req.Context().Value(bareIfMatch{}).(string); ok {
		req = req.Clone(req.Context())
		req.Header.Set("If-Match", etag)
	}
	resp, err := rt.b.transport.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	// minio-go would read a page of any size, take a web page for an empty bucket, and
	// take a proxy's "not found" for a missing object, which would then count as lost.
	listing := resp.StatusCode == http.StatusOK && req.URL.Query().Has("list-type")
	if !listing && resp.StatusCode != http.StatusNotFound {
		rt.b.answered.Store(true)
		return resp, nil
	}
	defer resp.Body.Close()
	page, err := io.ReadAll(io.LimitReader(resp.Body, maxPage+1))
	switch {
	case err != nil:
		return nil, err
	case listing && (len(page) > maxPage || !bytes.Contains(page, []byte("ListBucketResult"))):
		return nil, permanent{errNotS3}
	case !listing && xml.Unmarshal(page, new(minio.ErrorResponse)) != nil:
		return nil, fmt.Errorf("something other than S3, such as a proxy, answers 404 with %q", bytes.TrimSpace(page[:min(len(page), 80)]))
	}
	rt.b.answered.Store(true)
	checked := *resp
	checked.Body = io.NopCloser(bytes.NewReader(page))
	return &checked, nil
}
