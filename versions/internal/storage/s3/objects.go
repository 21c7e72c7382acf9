package s3

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/minio/minio-go/v7"

	"github.com/yesterfs/yesterfs/versions/internal/storage"
)

func checkName(name string) error {
	if name == headName {
		return fmt.Errorf("%q is written only by a commit: %w", name, fs.ErrInvalid)
	}
	return storage.CheckName(name)
}

// Put implements [storage.Backend].
func (b *Bucket) Put(ctx context.Context, name string, data []byte) error {
	if err := checkName(name); err != nil {
		return err
	}
	return b.put(ctx, name, data)
}

func (b *Bucket) put(ctx context.Context, name string, data []byte) error {
	if int64(len(data)) > storage.MaxFile {
		return b.fail("write", name, permanent{storage.ErrTooLarge})
	}
	return b.fail("write", name, b.do(ctx, func(c *client) error {
		_, err := b.upload(ctx, c, name, data, minio.PutObjectOptions{})
		return err
	}))
}

// upload sends one request, which the server checks against the data's MD5.
func (b *Bucket) upload(ctx context.Context, c *client, name string, data []byte, opts minio.PutObjectOptions) (etag string, err error) {
	sum := md5.Sum(data)
	opts.DisableContentSha256 = true
	body := &loan{data: data}
	defer body.end()
	info, err := c.PutObject(ctx, b.bucket, b.prefix+name, body, int64(len(data)), base64.StdEncoding.EncodeToString(sum[:]), "", opts)
	return info.ETag, err
}

// loan reads the caller's bytes until it is ended. After an early reply,
// net/http may go on reading a request's body.
type loan struct {
	mu   sync.Mutex
	data []byte
}

func (l *loan) Read(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.data) == 0 {
		return 0, io.EOF
	}
	n := copy(p, l.data)
	l.data = l.data[n:]
	return n, nil
}

func (l *loan) end() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.data = nil
}

// Get implements [storage.Backend].
func (b *Bucket) Get(ctx context.Context, name string, limit int64) ([]byte, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	data, _, err := b.download(ctx, name, min(limit, storage.MaxFile))
	return data, err
}

func (b *Bucket) download(ctx context.Context, name string, limit int64) (data []byte, etag string, err error) {
	err = b.do(ctx, func(c *client) error {
		body, info, _, err := c.GetObject(ctx, b.bucket, b.prefix+name, minio.GetObjectOptions{})
		if err != nil {
			return err
		}
		defer body.Close()
		// The stated size is trusted with an allocation only up to that of a pack.
		var buf bytes.Buffer
		if info.Size <= limit {
			buf.Grow(int(min(info.Size, 16<<20)) + bytes.MinRead)
			_, err = buf.ReadFrom(io.LimitReader(body, limit+1))
		}
		if max(info.Size, int64(buf.Len())) > limit {
			return permanent{storage.ErrTooLarge}
		}
		data, etag = buf.Bytes(), info.ETag
		return err
	})
	if err != nil {
		return nil, "", b.fail("read", name, err)
	}
	return data, etag, nil
}

// ReadAt implements [storage.Backend].
func (b *Bucket) ReadAt(ctx context.Context, name string, p []byte, off int64) error {
	if err := checkName(name); err != nil || len(p) == 0 {
		return err
	}
	var opts minio.GetObjectOptions
	last := off + int64(len(p)) - 1
	if off < 0 || last < off {
		return b.fail("read", name, permanent{fs.ErrInvalid})
	}
	opts.Set("Range", fmt.Sprintf("bytes=%d-%d", off, last))
	return b.fail("read", name, b.do(ctx, func(c *client) error {
		body, info, header, err := c.GetObject(ctx, b.bucket, b.prefix+name, opts)
		if replyOf(err).StatusCode == http.StatusRequestedRangeNotSatisfiable {
			return permanent{io.ErrUnexpectedEOF}
		} else if err != nil {
			return err
		}
		defer body.Close()
		if err := checkRange(header.Get("Content-Range"), info.Size, off, last); err != nil {
			return permanent{err}
		}
		_, err = io.ReadFull(body, p)
		return err
	}))
}

// checkRange fails unless a reply starts with the bytes from first to last.
func checkRange(contentRange string, length, first, last int64) error {
	var from, to int64
	if contentRange == "" { // the whole object, of that length
		to = length - 1
		if length < 0 || first != 0 && last < length {
			return errors.New("the server ignores ranges in requests, so it cannot hold a store")
		}
	} else if _, err := fmt.Sscanf(contentRange, "bytes %d-%d/", &from, &to); err != nil || from != first {
		return errors.New("the server sent another range than was asked for")
	}
	if to < last {
		return io.ErrUnexpectedEOF
	}
	return nil
}

// List implements [storage.Backend]. Folders have no time.
func (b *Bucket) List(ctx context.Context, dir string) ([]storage.Info, error) {
	if err := storage.CheckDir(dir); err != nil {
		return nil, err
	}
	opts := minio.ListObjectsOptions{Prefix: b.prefix, FetchOwner: new(false)}
	if dir != "" {
		opts.Prefix += dir + "/"
	}
	var found map[string]storage.Info // by key
	err := b.do(ctx, func(c *client) error {
		found = map[string]storage.Info{}
		repeats := 0
		for object := range c.ListObjectsIter(ctx, b.bucket, opts) {
			if object.Err != nil {
				return object.Err
			}
			if _, seen := found[object.Key]; seen {
				repeats++
			}
			name, ok := strings.CutPrefix(object.Key, opts.Prefix)
			if !ok || repeats > len(found) { // or its pages go round in a circle
				return permanent{errNotS3}
			}
			found[object.Key] = storage.Info{Name: strings.TrimSuffix(name, "/"), Size: object.Size, ModTime: object.LastModified}
		}
		return ctx.Err() // which ends the listing early, and silently
	})
	if err != nil {
		return nil, b.fail("list", dir, err)
	}
	infos := slices.DeleteFunc(slices.Collect(maps.Values(found)), func(i storage.Info) bool {
		// The empty name is the marker that a web console makes for a folder.
		return i.Name == "" || dir == "" && (i.Name == headName || i.Name == storage.BallotDir)
	})
	return storage.Listing(dir, infos), nil
}

// Delete implements [storage.Backend].
func (b *Bucket) Delete(ctx context.Context, name string) error {
	if err := checkName(name); err != nil {
		return err
	}
	return b.remove(ctx, name)
}

func (b *Bucket) remove(ctx context.Context, name string) error {
	err := b.do(ctx, func(c *client) error {
		return c.RemoveObject(ctx, b.bucket, b.prefix+name, minio.RemoveObjectOptions{})
	})
	if reply := replyOf(err); reply.Code == minio.NoSuchKey {
		return nil
	}
	return b.fail("delete", name, err)
}
