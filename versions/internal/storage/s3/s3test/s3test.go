// Package s3test runs a small S3 server on loopback for tests, which counts
// requests and misbehaves on demand. It checks no signatures.
//
//	server := s3test.New(t) // sets the AWS variables for this test
//	b, err := s3.Open(ctx, server.URL("prefix"), "")
//
// [Store] gives a store on a real server where .ci/test-s3 has started one.
package s3test

import (
	"crypto/rand"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Bucket is the name of the server's only bucket.
const Bucket = "bucket"

// Quirks are the ways in which servers differ.
type Quirks struct {
	IgnoreIfMatch     bool
	IgnoreIfNoneMatch bool
	RefuseConditions  bool   // a write with either condition gives 501
	BareETag          bool   // If-Match works only without quotes
	IgnoreRange       bool   // every read returns the whole object
	Region            string // if set, requests signed for another are refused
	PageSize          int    // of listings; 1,000 if zero
}

// A Hook takes a request in the server's place. It may call serve, with w or
// with another writer, to have the request carried out.
type Hook func(w http.ResponseWriter, r *http.Request, serve http.HandlerFunc)

// Server holds one bucket in memory.
type Server struct {
	Endpoint string

	mu       sync.Mutex
	objects  map[string]object
	requests int
	quirks   Quirks
	hook     Hook
}

type object struct {
	data    []byte
	etag    string
	modTime time.Time
}

// New starts a server that lasts as long as the test, and points the AWS
// variables at it. Such a test cannot be parallel.
func New(t testing.TB) *Server {
	s := &Server{objects: map[string]object{}}
	server := httptest.NewServer(s)
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	s.Endpoint = server.URL
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "AWS_") {
			t.Setenv(name, "")
		}
	}
	t.Setenv("AWS_ENDPOINT_URL", s.Endpoint)
	t.Setenv("AWS_ACCESS_KEY_ID", "test")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "test")
	t.Setenv("AWS_CONFIG_FILE", os.DevNull)
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", os.DevNull)
	return s
}

// Store returns the URL of a new, empty store: in the bucket that
// YESTERFS_TEST_S3 names, or else on a server from [New].
func Store(t testing.TB) string {
	bucket := os.Getenv("YESTERFS_TEST_S3")
	if bucket == "" {
		return New(t).URL("store")
	}
	if os.Getenv("AWS_ENDPOINT_URL") == "" {
		t.Fatal("YESTERFS_TEST_S3 needs AWS_ENDPOINT_URL: tests use no default endpoint")
	}
	return bucket + "/" + rand.Text()
}

// URL returns the URL of the store under prefix.
func (s *Server) URL(prefix string) string { return "s3://" + Bucket + "/" + prefix }

// Requests returns the number of requests so far.
func (s *Server) Requests() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.requests
}

// Keys returns the keys of all objects, sorted.
func (s *Server) Keys() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(maps.Keys(s.objects))
}

// Object returns an object's bytes without a request.
func (s *Server) Object(key string) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.objects[key].data
}

// SetObject writes an object without a request; nil data deletes it.
func (s *Server) SetObject(key string, data []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if delete(s.objects, key); data != nil {
		s.objects[key] = newObject(slices.Clone(data))
	}
}

// SetQuirks changes how the server behaves.
func (s *Server) SetQuirks(q Quirks) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.quirks = q
}

// SetHook gives all later requests to hook, or none if it is nil.
func (s *Server) SetHook(hook Hook) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hook = hook
}

// Once gives hook the next request with that method whose path ends in suffix.
// It replaces any other hook.
func (s *Server) Once(method, suffix string, hook Hook) {
	var used atomic.Bool
	s.SetHook(func(w http.ResponseWriter, r *http.Request, serve http.HandlerFunc) {
		if r.Method == method && strings.HasSuffix(r.URL.Path, suffix) && !used.Swap(true) {
			hook(w, r, serve)
		} else {
			serve(w, r)
		}
	})
}

// Refuse returns a hook that answers with an error.
func Refuse(status int, code string) Hook {
	return func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		_, _ = io.Copy(io.Discard, r.Body)
		refuse(w, status, code)
	}
}

// LoseRequest is a hook that breaks the connection.
func LoseRequest(http.ResponseWriter, *http.Request, http.HandlerFunc) { panic(http.ErrAbortHandler) }

// LoseReply is a hook that carries out the request, then breaks the connection.
func LoseReply(_ http.ResponseWriter, r *http.Request, serve http.HandlerFunc) {
	serve(httptest.NewRecorder(), r)
	panic(http.ErrAbortHandler)
}
