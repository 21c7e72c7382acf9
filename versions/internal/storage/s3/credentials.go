package s3

import (
	"errors"
	"fmt"

	"github.com/minio/minio-go/v7/pkg/credentials"
)

const credentialsRemedy = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put them in ~/.aws/credentials"

// loadCredentials looks in the environment and then in the AWS profile. It never
// falls back to an instance's role, nor to anonymous access.
func loadCredentials() (*credentials.Credentials, error) {
	id, secret := getenv("AWS_ACCESS_KEY_ID"), getenv("AWS_SECRET_ACCESS_KEY")
	switch {
	case id != "" && secret != "":
		return credentials.NewStaticV4(id, secret, getenv("AWS_SESSION_TOKEN")), nil
	case id != "" || secret != "":
		return nil, errors.New("only one of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY is set; set both")
	}
	creds := credentials.New(&profile{file: credentials.FileAWSCredentials{Profile: profileName()}})
	_, err := creds.GetWithContext(nil)
	return creds, err
}

// profile provides the credentials of an AWS profile, and keeps them until they
// expire or the server rejects them.
type profile struct {
	file    credentials.FileAWSCredentials
	expires bool
}

func (p *profile) IsExpired() bool { return p.expires && p.file.IsExpired() }

func (p *profile) Retrieve() (credentials.Value, error) { return p.RetrieveWithCredContext(nil) }

func (p *profile) RetrieveWithCredContext(cc *credentials.CredContext) (credentials.Value, error) {
	v, err := p.file.RetrieveWithCredContext(cc)
	switch {
	case err != nil:
		// Not wrapped: a missing credentials file must not pass for a missing store.
		return v, permanent{fmt.Errorf("no S3 credentials in the AWS profile %q (%s); %s", p.file.Profile, withoutSecrets(err).Error(), credentialsRemedy)}
	case v.AccessKeyID == "" || v.SecretAccessKey == "":
		return v, permanent{fmt.Errorf("no S3 credentials in the AWS profile %q (role_arn and instance roles are not used); %s", p.file.Profile, credentialsRemedy)}
	}
	p.expires = !v.Expiration.IsZero()
	return v, nil
}
