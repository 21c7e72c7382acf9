package s3

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/s3utils"
	"gopkg.in/ini.v1"
)

// maxPrefix leaves room for a store's names in S3's keys of 1,024 bytes.
const maxPrefix = 800

type location struct {
	bucket string
	prefix string // "" or ending in a slash
}

// parseLocation takes the prefix literally, as the AWS tools do: no % escapes.
func parseLocation(s string) (location, error) {
	rest, ok := strings.CutPrefix(s, "s3://")
	bucket, path, _ := strings.Cut(rest, "/")
	switch {
	case !ok || bucket == "":
		return location{}, errors.New("write an S3 store as s3://bucket or s3://bucket/prefix")
	case strings.ContainsAny(bucket, ":@"):
		return location{}, errors.New("the URL holds only a bucket and a prefix; put the server in AWS_ENDPOINT_URL, and keys in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	case len(path) > maxPrefix:
		return location{}, fmt.Errorf("the prefix is longer than the limit of %d bytes", maxPrefix)
	case !utf8.ValidString(path) || strings.ContainsFunc(path, unicode.IsControl):
		return location{}, errors.New("the prefix must be UTF-8 text without control characters")
	}
	if err := s3utils.CheckValidBucketName(bucket); err != nil {
		return location{}, fmt.Errorf("bad bucket name: %w", err)
	}
	loc := location{bucket: bucket}
	for part := range strings.SplitSeq(path, "/") {
		if part == "." || part == ".." {
			return location{}, fmt.Errorf("servers disagree on what %q in a prefix means; leave it out", part)
		} else if part != "" {
			loc.prefix += part + "/"
		}
	}
	return loc, nil
}

// redact hides the keys in scheme://key:secret@host.
func redact(url string) string {
	scheme, rest, _ := strings.Cut(url, "://")
	first, _, _ := strings.Cut(rest, "/")
	if at := strings.LastIndexByte(rest, '@'); at >= 0 && strings.ContainsAny(first, ":@") {
		return scheme + "://…" + rest[at:]
	}
	return url
}

type endpoint struct {
	host   string
	secure bool
}

func parseEndpoint(s string) (endpoint, error) {
	if s = strings.TrimSpace(s); !strings.Contains(s, "://") {
		s = "https://" + s
	}
	u, err := url.Parse(s)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" ||
		u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" {
		return endpoint{}, fmt.Errorf("bad S3 endpoint %q; write it as https://host or https://host:port, without keys, bucket or path", printable(redact(s)))
	}
	return endpoint{host: strings.ToLower(u.Host), secure: u.Scheme == "https"}, nil
}

var validRegion = regexp.MustCompile(`^[\w.:-]{1,64}$`).MatchString

type settings struct {
	endpoint         endpoint
	region, caBundle string
	addressing       minio.BucketLookupType
}

// loadSettings follows the AWS tools: the argument, then the environment, then
// the config file, and in each the setting for S3 before the general one.
func loadSettings(endpoint string) (settings, error) {
	config, err := loadFile("AWS_CONFIG_FILE", "config", ini.LoadOptions{})
	if err != nil {
		return settings{}, err
	}
	profile := profileIn(config)
	setting := func(key string, variables ...string) string {
		for _, name := range variables {
			if value := getenv(name); value != "" {
				return value
			}
		}
		return profile.Key(key).String()
	}
	if endpoint == "" && !strings.EqualFold(setting("ignore_configured_endpoint_urls", "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS"), "true") {
		endpoint = cmp.Or(getenv("AWS_ENDPOINT_URL_S3"), getenv("AWS_ENDPOINT_URL"))
		if name := profile.Key("services").String(); endpoint == "" && name != "" {
			services, err := config.GetSection("services " + name)
			if err != nil {
				return settings{}, fmt.Errorf("the AWS config file has no section [services %s], which the profile names", printable(name))
			}
			endpoint = nested(services, "s3", "endpoint_url")
		}
		endpoint = cmp.Or(endpoint, setting("endpoint_url"), nested(profile, "s3", "endpoint_url"))
	}
	s := settings{region: setting("region", "AWS_REGION", "AWS_DEFAULT_REGION"), caBundle: setting("ca_bundle", "AWS_CA_BUNDLE")}
	if s.endpoint, err = parseEndpoint(cmp.Or(endpoint, amazon(s.region))); err != nil {
		return settings{}, err
	}
	switch style := nested(profile, "s3", "addressing_style"); style {
	case "virtual":
		s.addressing = minio.BucketLookupDNS
	case "path":
		s.addressing = minio.BucketLookupPath
	case "", "auto":
	default:
		return settings{}, fmt.Errorf("the AWS profile's addressing_style is %q; write path, virtual or auto", printable(style))
	}
	if _, err := netip.ParseAddr((&url.URL{Host: s.endpoint.host}).Hostname()); err == nil {
		s.addressing = minio.BucketLookupAuto // a bucket's name cannot go in front of an IP address
	}
	s.region = cmp.Or(s.region, s3utils.GetRegionFromURL(url.URL{Host: s.endpoint.host}), "us-east-1")
	return s, nil
}

// amazon returns a host in the region's partition; minio-go picks the regional one.
func amazon(region string) string {
	if strings.HasPrefix(region, "cn-") {
		return "s3.cn-north-1.amazonaws.com.cn"
	}
	return "s3.amazonaws.com"
}

func profileName() string { return cmp.Or(os.Getenv("AWS_PROFILE"), "default") }

// loadFile reads the file that a variable names, or else the one of that name in ~/.aws.
func loadFile(variable, name string, opts ini.LoadOptions) (*ini.File, error) {
	path := os.Getenv(variable)
	if home := os.Getenv("HOME"); path == "" && home != "" {
		path = filepath.Join(home, ".aws", name)
	}
	opts.AllowNestedValues = name == "config"
	file, err := ini.LoadSources(opts, path)
	if errors.Is(err, fs.ErrNotExist) {
		return ini.Empty(), nil
	} else if err != nil {
		return nil, fmt.Errorf("cannot read the AWS %s file %s: %w", name, path, withoutSecrets(err))
	}
	return file, nil
}

// profileIn returns the profile's section of the config file, which may be empty.
func profileIn(config *ini.File) *ini.Section {
	if section, err := config.GetSection("profile " + profileName()); err == nil {
		return section
	}
	return config.Section(profileName())
}

// withoutSecrets replaces a syntax error, which quotes its line.
func withoutSecrets(err error) error {
	if errors.As(err, new(ini.ErrDelimiterNotFound)) || errors.As(err, new(ini.ErrEmptyKeyName)) {
		return errors.New("a line is neither [section] nor name = value")
	}
	return err
}

// nested returns a setting that is indented under "key =".
func nested(section *ini.Section, key, name string) string {
	for _, line := range section.Key(key).NestedValues() {
		if k, v, _ := strings.Cut(line, "="); strings.TrimSpace(k) == name {
			return strings.TrimSpace(v)
		}
	}
	return ""
}

// getenv drops the line end that a variable set from a CRLF file carries.
func getenv(name string) string { return strings.TrimSpace(os.Getenv(name)) }
