package s3

import (
	"context"
	"crypto/sha1"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yesterfs/yesterfs/versions/internal/storage/s3/s3test"
)

// withProfile returns a server that takes only the access key FETCHED, which must come from a profile.
func withProfile(t *testing.T) *s3test.Server {
	server := s3test.New(t)
	t.Setenv("AWS_ACCESS_KEY_ID", "")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "")
	server.SetHook(func(w http.ResponseWriter, r *http.Request, serve http.HandlerFunc) {
		if strings.Contains(r.Header.Get("Authorization"), "Credential=FETCHED/") {
			serve(w, r)
		} else {
			s3test.Refuse(403, "AccessDenied")(w, r, serve)
		}
	})
	return server
}

func TestCredentialProcess(t *testing.T) {
	server, helper := withProfile(t), filepath.Join(t.TempDir(), "my helper")
	use := func(ctx context.Context, script, command string) error {
		is(t, os.WriteFile(helper, []byte("#!/bin/sh\n"+script), 0o700), nil)
		setFile(t, "AWS_CONFIG_FILE", "[default]\ncredential_process = "+command+"\n")
		b, err := Open(ctx, server.URL(""), "")
		if err != nil {
			return err
		}
		defer b.Close()
		return b.Put(ctx, "config", nil)
	}
	const prints = `echo '{"Version": 1, "AccessKeyId": "FETCHED", "SecretAccessKey": "s"}'`
	ctx, quoted := t.Context(), `"`+helper+`"`
	is(t, use(ctx, prints, quoted), nil)
	is(t, use(ctx, `[ "$1|$2" = 'a #b;|$HOME' ] && `+prints, quoted+` 'a #b;' $HOME # a comment`), nil)
	says(t, use(ctx, "echo the vault is locked >&2; exit 3", quoted), "the vault is locked")
	says(t, use(ctx, "", "/no/such/helper"), "/no/such/helper")
	says(t, use(ctx, "", `"unclosed`), "quote")
	if err := use(ctx, "echo hunter2", quoted); err == nil || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("output that is not JSON gives %v", err)
	}

	stopped, stop := context.WithTimeout(ctx, 50*time.Millisecond)
	defer stop()
	is(t, use(stopped, "exec sleep 1000", quoted), context.DeadlineExceeded)
	defer func(before time.Duration) { credentialsPatience = before }(credentialsPatience)
	credentialsPatience = 50 * time.Millisecond
	says(t, use(ctx, "exec sleep 1000", quoted), "no answer within 50ms")
}

func TestSplitWords(t *testing.T) {
	for command, want := range map[string][]string{
		`a`: {"a"}, " a\t b ": {"a", "b"}, `a\ b "" c`: {"a b", "", "c"}, `"a \"b\" \c"'d\'e`: {`a "b" \cd\e`}, `a#b ; c`: {"a#b"},
	} {
		if got, err := splitWords(command); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s gives %q, %v", command, got, err)
		}
	}
}

func FuzzSplitWords(f *testing.F) {
	f.Add(`a "b \" c" 'd' e\ f`)
	f.Fuzz(func(t *testing.T, word string) {
		_, _ = splitWords(word)
		if got, err := splitWords("'" + strings.ReplaceAll(word, "'", `'\''`) + "'"); err != nil || len(got) != 1 || got[0] != word {
			t.Errorf("%q, quoted, gives %q, %v", word, got, err)
		}
	})
}

func TestAnExpiredSSOTokenIsRenewed(t *testing.T) {
	server, home := withProfile(t), t.TempDir()
	var renewals atomic.Int64
	identity := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request map[string]string
		_ = json.NewDecoder(r.Body).Decode(&request) // only one of the two has a body
		switch {
		case r.URL.Path == "/token" && request["refreshToken"] == "good" && request["clientSecret"] == "secret" && request["grantType"] == "refresh_token":
			renewals.Add(1)
			fmt.Fprint(w, `{"accessToken": "new", "expiresIn": 3600, "refreshToken": "next"}`)
		case r.URL.RequestURI() == "/federation/credentials?account_id=123&role_name=Backup" && r.Header.Get("x-amz-sso_bearer_token") == "new":
			fmt.Fprintf(w, `{"roleCredentials": {"accessKeyId": "FETCHED", "secretAccessKey": "s", "sessionToken": "t", "expiration": %d}}`,
				time.Now().Add(time.Hour).UnixMilli())
		default:
			http.Error(w, `{"error": "invalid_grant"}`, http.StatusBadRequest)
		}
	}))
	defer identity.Close()
	t.Setenv("HOME", home)
	t.Setenv("AWS_ENDPOINT_URL_SSO", identity.URL)
	t.Setenv("AWS_ENDPOINT_URL_SSO_OIDC", identity.URL)
	setFile(t, "AWS_CONFIG_FILE", "[default]\nsso_session = work\nsso_account_id = 123\nsso_role_name = Backup\n[sso-session work]\nsso_region = eu-west-1\n")
	_, err := Open(t.Context(), server.URL(""), "")
	says(t, err, "aws sso login")

	cache := filepath.Join(home, ".aws", "sso", "cache", fmt.Sprintf("%x.json", sha1.Sum([]byte("work"))))
	is(t, os.MkdirAll(filepath.Dir(cache), 0o700), nil)
	logIn := func(refreshToken string) {
		is(t, os.WriteFile(cache, fmt.Appendf(nil, `{"startUrl": "kept", "accessToken": "old", "expiresAt": "2009-07-21T00:00:00Z",
			"clientId": "id", "clientSecret": "secret", "refreshToken": %q}`, refreshToken), 0o600), nil)
	}
	logIn("revoked")
	_, err = Open(t.Context(), server.URL(""), "")
	says(t, err, "invalid_grant")
	logIn("good")
	for range 2 {
		is(t, mustOpen(t, server.URL("")).Put(t.Context(), "config", nil), nil)
	}
	if saved, _ := os.ReadFile(cache); renewals.Load() != 1 || !strings.Contains(string(saved), `"next"`) || !strings.Contains(string(saved), `"kept"`) {
		t.Errorf("after %d renewals the cache holds %s", renewals.Load(), saved)
	}
}
