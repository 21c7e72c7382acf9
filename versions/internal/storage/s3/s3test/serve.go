package s3test

import (
	"bytes"
	"cmp"
	"crypto/md5"
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

// ServeHTTP counts a request and serves it, or gives it to the hook.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	s.requests++
	hook := s.hook
	s.mu.Unlock()
	if hook != nil {
		hook(w, r, s.serve)
	} else {
		s.serve(w, r)
	}
}

func refuse(w http.ResponseWriter, status int, code string) {
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code><Message>Refused.</Message></Error>", code)
}

func newObject(data []byte) object {
	return object{data, fmt.Sprintf(`"%x"`, md5.Sum(data)), time.Now()}
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	bucket, key, _ := strings.Cut(r.URL.Path[1:], "/")
	s.mu.Lock()
	quirks := s.quirks
	o, exists := s.objects[key]
	s.mu.Unlock()
	switch {
	case quirks.Region != "" && !strings.Contains(r.Header.Get("Authorization"), "/"+quirks.Region+"/s3/"):
		w.Header().Set("X-Amz-Bucket-Region", quirks.Region)
		refuse(w, http.StatusBadRequest, "AuthorizationHeaderMalformed")
	case bucket != Bucket:
		refuse(w, http.StatusNotFound, "NoSuchBucket")
	case key == "":
		_ = xml.NewEncoder(w).Encode(s.list(r.URL.Query()))
	case r.Method == http.MethodPut:
		s.put(w, r, key)
	case r.Method == http.MethodDelete:
		s.SetObject(key, nil)
		w.WriteHeader(http.StatusNoContent)
	case !exists:
		refuse(w, http.StatusNotFound, "NoSuchKey")
	default:
		if quirks.IgnoreRange {
			r.Header.Del("Range")
		}
		w.Header().Set("ETag", o.etag)
		http.ServeContent(w, r, "", o.modTime, bytes.NewReader(o.data))
	}
}

func (s *Server) put(w http.ResponseWriter, r *http.Request, key string) {
	data, err := io.ReadAll(r.Body)
	sum := md5.Sum(data)
	s.mu.Lock()
	defer s.mu.Unlock()
	old, exists := s.objects[key]
	if s.quirks.BareETag {
		old.etag = strings.Trim(old.etag, `"`)
	}
	match := r.Header.Get("If-Match")
	ifMatch := match != "" && !s.quirks.IgnoreIfMatch
	ifAbsent := r.Header.Get("If-None-Match") == "*" && !s.quirks.IgnoreIfNoneMatch
	switch {
	case err != nil:
		refuse(w, http.StatusBadRequest, "IncompleteBody")
	case r.Header.Get("Content-Md5") != base64.StdEncoding.EncodeToString(sum[:]):
		refuse(w, http.StatusBadRequest, "BadDigest")
	case s.quirks.RefuseConditions && match+r.Header.Get("If-None-Match") != "":
		refuse(w, http.StatusNotImplemented, "NotImplemented")
	case ifMatch && !exists:
		refuse(w, http.StatusNotFound, "NoSuchKey")
	case ifMatch && match != old.etag, ifAbsent && exists:
		refuse(w, http.StatusPreconditionFailed, "PreconditionFailed")
	default:
		s.objects[key] = newObject(data)
		w.Header().Set("ETag", s.objects[key].etag)
	}
}

type page struct {
	XMLName               xml.Name `xml:"ListBucketResult"`
	EncodingType          string
	IsTruncated           bool
	NextContinuationToken string
	Contents              []entry
	CommonPrefixes        []struct{ Prefix string }
}

type entry struct {
	Key          string
	Size         int
	LastModified time.Time
}

// list always takes the delimiter for a slash.
func (s *Server) list(query url.Values) page {
	s.mu.Lock()
	defer s.mu.Unlock()
	prefix := query.Get("prefix")
	p := page{EncodingType: "url", NextContinuationToken: query.Get("continuation-token")}
	for _, key := range slices.Sorted(maps.Keys(s.objects)) {
		rest, ok := strings.CutPrefix(key, prefix)
		folder, _, isFolder := strings.Cut(rest, "/")
		if isFolder {
			key = prefix + folder + "/"
		}
		if !ok || key <= p.NextContinuationToken {
			continue
		}
		if p.IsTruncated = len(p.Contents)+len(p.CommonPrefixes) == cmp.Or(s.quirks.PageSize, 1000); p.IsTruncated {
			break
		}
		p.NextContinuationToken = key
		if isFolder {
			p.CommonPrefixes = append(p.CommonPrefixes, struct{ Prefix string }{url.QueryEscape(key)})
		} else {
			p.Contents = append(p.Contents, entry{url.QueryEscape(key), len(s.objects[key].data), s.objects[key].modTime})
		}
	}
	return p
}
