package s3

import (
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yesterfs/yesterfs/versions/internal/storage/s3/s3test"
)

// setFile points a variable at a new file.
func setFile(t *testing.T, variable, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	is(t, os.WriteFile(path, []byte(text), 0o600), nil)
	t.Setenv(variable, path)
	return path
}

func TestURLs(t *testing.T) {
	server := s3test.New(t)
	want := "s3://" + strings.TrimPrefix(server.Endpoint, "http://") + "/bucket/a/b"
	for _, url := range []string{"s3://bucket/a/b", "s3://bucket//a/b/"} {
		if id := mustOpen(t, url).ID(); id != want {
			t.Errorf("%s is %s", url, id)
		}
	}
	for _, c := range [][3]string{
		{"s3:/bucket", "", "s3://bucket/prefix"}, {"s3://", "", "s3://bucket/prefix"}, {"s3://a b", "", "bucket name"},
		{"s3://127.0.0.1:9000/bucket", "", "AWS_ENDPOINT_URL"}, {"s3://key:SEC/RET@bucket", "", "s3://…@bucket"},
		{"s3://bucket/a/../b", "", "leave it out"}, {"s3://bucket/\xff", "", "UTF-8"},
		{"s3://bucket/" + strings.Repeat("a", 801), "", "800 bytes"},
		{"s3://bucket", server.Endpoint + "/bucket", "without keys, bucket or path"},
		{"s3://bucket", "http://key:SECRET@127.0.0.1", "http://…@127.0.0.1"}, {"s3://bucket", "ftp://127.0.0.1", "https://host"},
	} {
		_, err := Open(t.Context(), c[0], c[1])
		says(t, err, c[2])
	}
}

// This test only reads settings; nothing connects to them.
func TestSettingsPrecedence(t *testing.T) {
	s3test.New(t)
	t.Setenv("AWS_ENDPOINT_URL", "")
	setFile(t, "AWS_CONFIG_FILE", "\uFEFF"+strings.ReplaceAll(`[default]
region = one
endpoint_url = http://127.0.0.1:1
[profile work]
region = two
endpoint_url = http://127.0.0.1:9
services = local
[services local]
s3 =
  endpoint_url = http://127.0.0.1:2
sqs =
  endpoint_url = http://127.0.0.1:9
`, "\n", "\r\n"))
	for _, step := range []struct {
		variable, value, argument string
		want                      settings
	}{
		{"AWS_PROFILE", "", "", settings{endpoint{"127.0.0.1:1", false}, "one", "", 0}},
		{"AWS_PROFILE", "work", "", settings{endpoint{"127.0.0.1:2", false}, "two", "", 0}},
		{"AWS_ENDPOINT_URL", "http://127.0.0.1:3/\r", "", settings{endpoint{"127.0.0.1:3", false}, "two", "", 0}},
		{"AWS_ENDPOINT_URL_S3", "127.0.0.1:4", "", settings{endpoint{"127.0.0.1:4", true}, "two", "", 0}},
		{"AWS_REGION", "three", "127.0.0.1:5", settings{endpoint{"127.0.0.1:5", true}, "three", "", 0}},
	} {
		t.Setenv(step.variable, step.value)
		if got, err := loadSettings(step.argument); err != nil || got != step.want {
			t.Errorf("%+v: got %+v, %v", step, got, err)
		}
	}
}

func TestCredentials(t *testing.T) {
	server := s3test.New(t)
	refused := func(want string) {
		t.Helper()
		_, err := Open(t.Context(), server.URL(""), "")
		if says(t, err, want); err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%v shows a secret", err)
		}
	}
	t.Setenv("AWS_ACCESS_KEY_ID", "")
	refused("set both")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "")
	refused("no S3 credentials")
	setFile(t, "AWS_SHARED_CREDENTIALS_FILE", "[default]\naws_secret_access_key hunter2\n")
	refused("name = value")
	path := setFile(t, "AWS_SHARED_CREDENTIALS_FILE", "[default]\nregion = one\n[work]\naws_access_key_id = OLD\naws_secret_access_key = a\n")
	refused("no S3 credentials")
	t.Setenv("AWS_CONFIG_FILE", path+".absent")
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", path+".absent")
	refused("no S3 credentials")
	if server.Requests() != 0 {
		t.Error("sent a request without credentials")
	}

	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", path)
	t.Setenv("AWS_PROFILE", "work")
	b := mustOpen(t, server.URL(""))
	server.SetHook(func(w http.ResponseWriter, r *http.Request, serve http.HandlerFunc) {
		if strings.Contains(r.Header.Get("Authorization"), "Credential=NEW/") {
			serve(w, r)
		} else {
			s3test.Refuse(400, "ExpiredToken")(w, r, serve)
		}
	})
	says(t, b.Put(t.Context(), "config", nil), "renew the credentials")
	is(t, os.WriteFile(path, []byte("[work]\naws_access_key_id = NEW\naws_secret_access_key = b\n"), 0o600), nil)
	is(t, b.Put(t.Context(), "config", nil), nil)
}

func TestOwnCertificateAuthority(t *testing.T) {
	server := s3test.New(t)
	secure := httptest.NewTLSServer(server)
	defer secure.Close()
	t.Setenv("AWS_ENDPOINT_URL", secure.URL)
	says(t, mustOpen(t, server.URL("")).Put(t.Context(), "config", nil), "certificate")
	setFile(t, "AWS_CA_BUNDLE", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw})))
	is(t, mustOpen(t, server.URL("")).Put(t.Context(), "config", []byte("x")), nil)
}

func FuzzParseLocation(f *testing.F) {
	f.Add("s3://bucket//a/b")
	f.Fuzz(func(t *testing.T, url string) {
		_, _ = parseEndpoint(url)
		if loc, err := parseLocation(url); err == nil {
			if again, err := parseLocation("s3://" + loc.bucket + "/" + strings.TrimSuffix(loc.prefix, "/")); err != nil || again != loc {
				t.Errorf("%q is %+v, then %+v, %v", url, loc, again, err)
			}
		}
	})
}
