package s3

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"
	"gopkg.in/ini.v1"
)

const credentialsRemedy = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put them in ~/.aws/credentials"

// credentialsPatience bounds a credential_process or an SSO exchange. Tests shorten it.
var credentialsPatience = time.Minute

// loadCredentials looks in the environment and then in the AWS profile. It never
// falls back to an instance's role, nor to anonymous access.
func loadCredentials(ctx context.Context, transport http.RoundTripper) (*credentials.Credentials, error) {
	id, secret := getenv("AWS_ACCESS_KEY_ID"), getenv("AWS_SECRET_ACCESS_KEY")
	switch {
	case id != "" && secret != "":
		return credentials.NewStaticV4(id, secret, getenv("AWS_SESSION_TOKEN")), nil
	case id != "" || secret != "":
		return nil, errors.New("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set; set both")
	}
	creds := credentials.New(&profileProvider{transport: transport})
	_, err := creds.GetWithContext(&credentials.CredContext{Context: ctx})
	return creds, err
}

// keys is a set of credentials, in the form in which a credential_process prints it.
type keys struct {
	AccessKeyID     string `json:"AccessKeyId"`
	SecretAccessKey string
	SessionToken    string
	Expiration      time.Time // zero for never
}

// profileProvider provides the credentials of the AWS profile, and keeps them until
// they expire or the server rejects them.
type profileProvider struct {
	transport http.RoundTripper
	expiry    credentials.Expiry
	expires   bool
}

func (p *profileProvider) IsExpired() bool { return p.expires && p.expiry.IsExpired() }

func (p *profileProvider) Retrieve() (credentials.Value, error) {
	return p.RetrieveWithCredContext(&credentials.CredContext{})
}

func (p *profileProvider) RetrieveWithCredContext(cc *credentials.CredContext) (credentials.Value, error) {
	parent := cc.Context
	if parent == nil {
		parent = context.Background()
	}
	ctx, cancel := context.WithTimeoutCause(parent, credentialsPatience, fmt.Errorf("there was no answer within %v", credentialsPatience))
	defer cancel()
	k, err := p.fetch(ctx)
	switch {
	case parent.Err() != nil:
		return credentials.Value{}, parent.Err()
	case err != nil:
		// Not wrapped: a missing file or program must not pass for a missing store.
		return credentials.Value{}, permanent{fmt.Errorf("no S3 credentials from the AWS profile %q: %s", profileName(), err.Error())}
	}
	p.expires = !k.Expiration.IsZero()
	p.expiry.SetExpiration(k.Expiration, credentials.DefaultExpiryWindow)
	return credentials.Value{
		AccessKeyID: k.AccessKeyID, SecretAccessKey: k.SecretAccessKey, SessionToken: k.SessionToken, SignerType: credentials.SignatureV4,
	}, nil
}

// fetch takes the profile's keys, or else its SSO login, or else its credential_process.
// For each, the credentials file comes before the config file.
func (p *profileProvider) fetch(ctx context.Context) (keys, error) {
	config, sections, err := loadProfile(ini.LoadOptions{})
	if err != nil {
		return keys{}, err
	}
	for _, s := range sections {
		k := keys{
			AccessKeyID: s.Key("aws_access_key_id").Value(), SecretAccessKey: s.Key("aws_secret_access_key").Value(),
			SessionToken: s.Key("aws_session_token").Value(),
		}
		if k.AccessKeyID != "" && k.SecretAccessKey != "" {
			return k, nil
		}
	}
	if sections.value("sso_role_name") != "" {
		return newLogin(config, sections, p.transport).fetch(ctx)
	}
	// A command keeps its quotes, and may hold a # or a ;.
	if _, sections, err = loadProfile(ini.LoadOptions{IgnoreInlineComment: true, PreserveSurroundedQuote: true}); err != nil {
		return keys{}, err
	}
	if command := sections.value("credential_process"); command != "" {
		return runCredentialProcess(ctx, command)
	}
	return keys{}, errors.New("it has no pair of keys, SSO login or credential_process (role_arn and instance roles are not used); " + credentialsRemedy)
}

// profileSections is the sections that describe the profile, in the order in which they count.
type profileSections []*ini.Section

func (p profileSections) value(key string) string {
	for _, s := range p {
		if value := s.Key(key).Value(); value != "" {
			return value
		}
	}
	return ""
}

func loadProfile(opts ini.LoadOptions) (config *ini.File, sections profileSections, err error) {
	secrets, err := loadFile("AWS_SHARED_CREDENTIALS_FILE", "credentials", opts)
	if err == nil {
		config, err = loadFile("AWS_CONFIG_FILE", "config", opts)
	}
	if err != nil {
		return nil, nil, err
	}
	return config, profileSections{secrets.Section(profileName()), profileIn(config)}, nil
}
