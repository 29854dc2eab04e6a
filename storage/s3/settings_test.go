package s3

import (
	"encoding/pem"
	"io"
	"io/fs"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/storage"
)

func setFile(t *testing.T, variable, content string) {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	t.Setenv(variable, path)
}

func TestSettingsFromFiles(t *testing.T) {
	s3test.Server{}.Setenv(t)
	t.Setenv("AWS_REGION", "")
	t.Setenv("AWS_DEFAULT_REGION", "")
	t.Setenv("COLLIO_TIMEOUT", "")
	setFile(t, "AWS_SHARED_CREDENTIALS_FILE", "\uFEFF[default]\r\naws_access_key_id=a\r\naws_secret_access_key = b#;=c \r\n"+
		"# comment\r\n[lab]\r\nAWS_ACCESS_KEY_ID = d\r\naws_secret_access_key = e\r\naws_session_token = f")
	setFile(t, "AWS_CONFIG_FILE", "[profile lab]\ns3 =\n  region = nested\nregion = north\nendpoint_url = http://127.0.0.1:9/\nmax_attempts = 2\n")
	check := func(want settings) {
		t.Helper()
		got, err := loadSettings()
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	check(settings{host: amazon, secure: true, accessKey: "a", secretKey: "b#;=c", attempts: defaultAttempts, stall: defaultStall})

	t.Setenv("AWS_PROFILE", "lab")
	want := settings{host: "127.0.0.1:9", region: "north", accessKey: "d", secretKey: "e", token: "f", attempts: 2, stall: defaultStall}
	check(want)

	t.Setenv("AWS_ACCESS_KEY_ID", "g")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "h")
	t.Setenv("AWS_DEFAULT_REGION", "south")
	want.accessKey, want.secretKey, want.token, want.region = "g", "h", "", "south"
	check(want)
}

func TestBadSettingsSendNothing(t *testing.T) {
	proxy := s3test.Fake(t).Proxy(t)
	for _, c := range []struct{ variable, value, want string }{
		{"AWS_SECRET_ACCESS_KEY", "", "no S3 credentials"},
		{"AWS_ENDPOINT_URL_S3", proxy.URL[len("http://"):], "must be https://HOST"},
		{"AWS_ENDPOINT_URL_S3", proxy.URL + "/bucket", "must be https://HOST"},
		{"AWS_MAX_ATTEMPTS", "0", "from 1 to 100"},
		{"COLLIO_TIMEOUT", "soon", "try 30s"},
		{"AWS_CA_BUNDLE", os.DevNull, "no PEM certificate"},
	} {
		proxy.Setenv(t)
		t.Setenv("COLLIO_TIMEOUT", "")
		t.Setenv(c.variable, c.value)
		_, err := storage.Stat(t.Context(), "s3://bucket/a")
		require.ErrorContains(t, err, c.want)
	}

	s3test.Server{URL: proxy.URL}.Setenv(t)
	_, err := storage.Stat(t.Context(), "s3://bucket/a")
	require.ErrorIs(t, err, fs.ErrPermission)
	require.ErrorContains(t, err, "AWS_ACCESS_KEY_ID")

	setFile(t, "AWS_SHARED_CREDENTIALS_FILE", "[default]\naws_secret_access_key hidden\n")
	_, err = storage.Stat(t.Context(), "s3://bucket/a")
	require.ErrorIs(t, err, fs.ErrInvalid)
	require.NotContains(t, err.Error(), "hidden")
	require.Empty(t, proxy.Counts())
}

func TestCertificatesAreChecked(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	s3test.Server{URL: server.URL, AccessKey: "a", SecretKey: "b"}.Setenv(t)
	_, err := storage.Stat(t.Context(), "s3://bucket")
	require.ErrorContains(t, err, "certificate")
	require.NotContains(t, err.Error(), "attempts")

	setFile(t, "AWS_CA_BUNDLE", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	_, err = storage.Stat(t.Context(), "s3://bucket")
	require.NoError(t, err)
}

func FuzzProfile(f *testing.F) {
	for _, text := range []string{"", "[default]\na=b\n", "[default\n", "[default]\ns3 =\n  a = b", "\xff\xfe[\x00", "a=\"\"\"\n"} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		profile, err := parseProfile(data, "default")
		require.Equal(t, err == nil, profile != nil)
	})
}
