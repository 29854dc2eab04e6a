package s3

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"gopkg.in/ini.v1"

	"github.com/collio/collio/internal/base/typed"
	"github.com/collio/collio/internal/base/wire"
)

const (
	amazon          = "s3.amazonaws.com"
	defaultRegion   = "us-east-1"
	defaultAttempts = 6
	defaultStall    = wire.DefaultTimeout
	maxSettingsFile = 1 << 20
)

// settings is all that decides how a server is reached. The credentials are
// static on purpose: minio-go's own providers may ask the network or run programs.
type settings struct {
	host, region, caBundle      string
	secure                      bool
	accessKey, secretKey, token string
	attempts                    int
	stall                       time.Duration
}

// loadSettings reads the environment, and then the AWS files for what it lacks.
func loadSettings() (settings, error) {
	name := cmp.Or(os.Getenv("AWS_PROFILE"), "default")
	section := "profile " + name
	if name == "default" {
		section = name
	}
	keysPath := awsFile("AWS_SHARED_CREDENTIALS_FILE", "credentials")
	keys, keysErr := readProfile(keysPath, name)
	config, configErr := readProfile(awsFile("AWS_CONFIG_FILE", "config"), section)
	if err := cmp.Or(keysErr, configErr); err != nil {
		return settings{}, err
	}
	get := func(key string) string { return cmp.Or(os.Getenv("AWS_"+strings.ToUpper(key)), keys[key], config[key]) }

	s := settings{caBundle: get("ca_bundle"), attempts: defaultAttempts, stall: defaultStall}
	s.region = cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"), get("region"))
	// The three parts of a credential come from one place.
	for _, from := range []func(string) string{
		func(key string) string { return strings.TrimSpace(os.Getenv(strings.ToUpper(key))) },
		func(key string) string { return keys[key] },
		func(key string) string { return config[key] },
	} {
		s.accessKey, s.secretKey, s.token = from("aws_access_key_id"), from("aws_secret_access_key"), from("aws_session_token")
		if s.accessKey != "" || s.secretKey != "" {
			break
		}
	}
	if s.accessKey == "" || s.secretKey == "" {
		return s, fmt.Errorf("%w: no S3 credentials: set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "+
			"or aws_access_key_id and aws_secret_access_key under [%s] in %s", fs.ErrPermission, name, keysPath)
	}
	if err := s.setEndpoint(cmp.Or(os.Getenv("AWS_ENDPOINT_URL_S3"), get("endpoint_url"))); err != nil {
		return s, err
	}
	return s, s.setPatience(get("max_attempts"), strings.TrimSpace(os.Getenv(wire.EnvTimeout)))
}

func (s *settings) setEndpoint(endpoint string) error {
	if endpoint == "" {
		s.host, s.secure = amazon, true // without a region, minio-go asks for the bucket's
		return nil
	}
	u, err := url.Parse(strings.TrimSpace(endpoint))
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil ||
		strings.Trim(u.Path, "/") != "" || u.RawQuery != "" {
		// The value is left out, as it may hold a password.
		return fmt.Errorf("%w: the S3 endpoint (AWS_ENDPOINT_URL) must be https://HOST[:PORT] or http://HOST[:PORT]", fs.ErrInvalid)
	}
	s.host, s.secure, s.region = u.Host, u.Scheme == "https", cmp.Or(s.region, defaultRegion)
	return nil
}

func (s *settings) setPatience(attempts, stall string) (err error) {
	if attempts != "" {
		if s.attempts, err = strconv.Atoi(attempts); err != nil || s.attempts < 1 || s.attempts > 100 {
			return fmt.Errorf("%w: AWS_MAX_ATTEMPTS: %q is not a number from 1 to 100", fs.ErrInvalid, attempts)
		}
	}
	if stall != "" {
		if s.stall, err = wire.ParseTimeout(stall); err != nil {
			return fmt.Errorf("%w: %s: %w", fs.ErrInvalid, wire.EnvTimeout, err)
		}
	}
	return nil
}

func awsFile(variable, name string) string {
	if path := os.Getenv(variable); path != "" {
		return path
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(home, ".aws", name)
}

// readProfile returns one section of a file. Either may be missing.
func readProfile(path, section string) (map[string]string, error) {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSettingsFile+1))
	if err != nil {
		return nil, err
	}
	profile, err := parseProfile(data, section)
	if err != nil {
		return nil, fmt.Errorf("%w: %s: %w", fs.ErrInvalid, path, err)
	}
	return profile, nil
}

func parseProfile(data []byte, section string) (map[string]string, error) {
	if len(data) > maxSettingsFile {
		return nil, errors.New("the file is larger than 1 MiB")
	}
	text, err := typed.Decode(data)
	if err != nil {
		return nil, err
	}
	file, err := ini.LoadSources(ini.LoadOptions{
		AllowNestedValues: true, InsensitiveKeys: true, SpaceBeforeInlineComment: true, IgnoreContinuation: true,
	}, []byte(text))
	if err != nil {
		// The parser's message would quote the line, which may hold a secret.
		return nil, errors.New("a line is neither [profile] nor key = value")
	}
	profile := map[string]string{}
	for _, key := range file.Section(section).Keys() {
		profile[key.Name()] = key.Value()
	}
	return profile, nil
}
