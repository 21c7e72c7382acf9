package s3

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha1"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"gopkg.in/ini.v1"
)

// login is a profile's way in through IAM Identity Center, which `aws sso login` has prepared.
type login struct {
	transport             http.RoundTripper
	region, account, role string
	cachePath             string // of the token, which the AWS tools share
}

func newLogin(config *ini.File, profile profileSections, transport http.RoundTripper) *login {
	session := profile.value("sso_session")
	return &login{
		transport: transport, account: profile.value("sso_account_id"), role: profile.value("sso_role_name"),
		region: cmp.Or(config.Section("sso-session "+session).Key("sso_region").Value(), profile.value("sso_region")),
		cachePath: filepath.Join(os.Getenv("HOME"), ".aws", "sso", "cache",
			fmt.Sprintf("%x.json", sha1.Sum([]byte(cmp.Or(session, profile.value("sso_start_url")))))),
	}
}

// token is the fields of the cache file that are read here.
type token struct {
	AccessToken, RefreshToken, ClientID, ClientSecret, Region string
	ExpiresAt                                                 string
}

func (t token) expiresWithin(span time.Duration) bool {
	at, err := time.Parse(time.RFC3339, strings.Replace(t.ExpiresAt, "UTC", "Z", 1)) // older tools wrote the zone out
	return err != nil || time.Until(at) < span
}

// fetch trades the cached token for the role's keys.
func (l *login) fetch(ctx context.Context) (keys, error) {
	access, err := l.accessToken(ctx)
	var reply struct {
		RoleCredentials struct {
			AccessKeyID, SecretAccessKey, SessionToken string
			Expiration                                 int64
		}
	}
	if err == nil {
		query := url.Values{"account_id": {l.account}, "role_name": {l.role}}
		var body []byte
		body, err = l.exchange(ctx, http.MethodGet, l.endpoint("SSO", "portal.sso")+"/federation/credentials?"+query.Encode(), access, nil)
		if err == nil && (json.Unmarshal(body, &reply) != nil || reply.RoleCredentials.SecretAccessKey == "") {
			err = errors.New("the reply holds no keys")
		}
	}
	if err != nil {
		return keys{}, fmt.Errorf("its SSO login failed: %w; run `aws sso login`", err)
	}
	role := reply.RoleCredentials
	return keys{role.AccessKeyID, role.SecretAccessKey, role.SessionToken, time.UnixMilli(role.Expiration)}, nil
}

// accessToken reads the cached token, and renews it if its time is nearly up.
func (l *login) accessToken(ctx context.Context) (string, error) {
	file, err := os.ReadFile(l.cachePath)
	if err != nil {
		return "", err
	}
	var t token
	var fields map[string]json.RawMessage
	if json.Unmarshal(file, &t) != nil || json.Unmarshal(file, &fields) != nil || fields == nil {
		return "", fmt.Errorf("%s is malformed", l.cachePath)
	}
	if l.region = cmp.Or(l.region, t.Region); !validRegion(l.region) {
		return "", errors.New("it has no valid sso_region")
	}
	if !t.expiresWithin(5 * time.Minute) {
		return t.AccessToken, nil
	}
	renewed, err := l.renew(ctx, t, fields)
	if err != nil && !t.expiresWithin(0) {
		return t.AccessToken, nil
	}
	return renewed, err
}

func (l *login) renew(ctx context.Context, t token, fields map[string]json.RawMessage) (string, error) {
	if t.RefreshToken == "" {
		return "", errors.New("the token has expired")
	}
	request, _ := json.Marshal(map[string]string{ // Strings always encode.
		"grantType": "refresh_token", "clientId": t.ClientID, "clientSecret": t.ClientSecret, "refreshToken": t.RefreshToken,
	})
	body, err := l.exchange(ctx, http.MethodPost, l.endpoint("SSO_OIDC", "oidc")+"/token", "", request)
	if err != nil {
		return "", fmt.Errorf("the token has expired, and cannot be renewed: %w", err)
	}
	var reply struct {
		AccessToken, RefreshToken string
		ExpiresIn                 int32
	}
	if json.Unmarshal(body, &reply) != nil || reply.AccessToken == "" {
		return "", errors.New("the token has expired, and the reply holds no new one")
	}
	for name, value := range map[string]string{
		"accessToken": reply.AccessToken, "refreshToken": cmp.Or(reply.RefreshToken, t.RefreshToken),
		"expiresAt": time.Now().Add(time.Duration(reply.ExpiresIn) * time.Second).UTC().Format(time.RFC3339),
	} {
		fields[name], _ = json.Marshal(value)
	}
	_ = l.save(fields) // this run has its token either way
	return reply.AccessToken, nil
}

// save replaces the cache file, since the old refresh token may no longer work.
func (l *login) save(fields map[string]json.RawMessage) error {
	temp, err := os.CreateTemp(filepath.Dir(l.cachePath), ".tmp-")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	if err := errors.Join(json.NewEncoder(temp).Encode(fields), temp.Sync(), temp.Close()); err != nil {
		return err
	}
	return os.Rename(temp.Name(), l.cachePath)
}

// endpoint returns the URL of one of the two services. The general AWS_ENDPOINT_URL
// does not apply: it names the S3 server, which must not see the token.
func (l *login) endpoint(service, host string) string {
	domain := "amazonaws.com"
	for prefix, other := range map[string]string{
		"cn-": "amazonaws.com.cn", "eusc-": "amazonaws.eu",
		"us-iso-": "c2s.ic.gov", "us-isob-": "sc2s.sgov.gov", "us-isof-": "csp.hci.ic.gov", "eu-isoe-": "cloud.adc-e.uk",
	} {
		if strings.HasPrefix(l.region, prefix) {
			domain = other
		}
	}
	return strings.TrimSuffix(cmp.Or(getenv("AWS_ENDPOINT_URL_"+service), "https://"+host+"."+l.region+"."+domain), "/")
}

// exchange sends one request, and follows no redirect.
func (l *login) exchange(ctx context.Context, method, url, accessToken string, body []byte) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	if accessToken != "" {
		req.Header.Set("X-Amz-Sso_bearer_token", accessToken)
	}
	resp, err := l.transport.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	reply, err := io.ReadAll(io.LimitReader(resp.Body, 1<<20))
	if err == nil && resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s says %s", req.URL.Host, printable(resp.Status+" "+strings.TrimSpace(string(reply))))
	}
	return reply, err
}
