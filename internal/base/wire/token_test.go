package wire

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

func TestTokensAsPeopleSaveThem(t *testing.T) {
	for _, text := range []string{
		"aB", "aB\n", " \taB \r\n\r\n", "\xef\xbb\xbfaB\r\n", "\xff\xfea\x00B\x00\r\x00\n\x00", "\xfe\xff\x00a\x00B", "a\x00B\x00", "\xff\xfeaB\r",
	} {
		token, err := ParseToken([]byte(text))
		require.NoError(t, err, "%q", text)
		require.True(t, token.Equal("aB"), "%q", text)
	}
	for text, want := range map[string]string{
		"": "empty", "\xef\xbb\xbf \n": "empty", "a\nb": "one line", "\x7fELF": "one line", strings.Repeat("a", MaxToken+1): "longer",
	} {
		_, err := ParseToken([]byte(text))
		require.ErrorContains(t, err, want)
	}
	for _, other := range []Token{"", "a", "ab", "aBc"} {
		require.False(t, Token("aB").Equal(other))
	}
	require.False(t, Token("").Equal(""))
	require.NotContains(t, fmt.Sprintf("%v %+v", Token("secret"), Client{Token: "secret"}), "secret")
}

func TestServersThatStartTogetherShareOneToken(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "token")
	var tokens [8]Token
	var created [8]bool
	var group errgroup.Group
	for i := range tokens {
		group.Go(func() (err error) {
			tokens[i], created[i], err = EnsureToken(path)
			return err
		})
	}
	require.NoError(t, group.Wait())
	for _, token := range tokens {
		require.True(t, token.Equal(tokens[0]))
	}
	require.Equal(t, 1, strings.Count(fmt.Sprint(created), "true"))
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Len(t, entries, 1)
	info, err := entries[0].Info()
	require.NoError(t, err)
	require.Equal(t, fs.FileMode(0o600), info.Mode())
}

func TestSettingsFromTheEnvironment(t *testing.T) {
	t.Setenv(EnvToken, "abc\r")
	t.Setenv(EnvTrust, "System")
	t.Setenv(EnvTimeout, " 1.5 ")
	client, err := ClientFromEnvironment(Service{})
	require.NoError(t, err)
	require.True(t, client.Token.Equal("abc"))
	require.Nil(t, client.TLS.RootCAs)
	require.Equal(t, 1500*time.Millisecond, client.Timeout)

	for _, bad := range [][2]string{
		{EnvToken, ""}, {EnvTimeout, "soon"}, {EnvTimeout, "0"}, {EnvTimeout, "-1s"}, {EnvTimeout, "NaN"},
		{EnvTrust, filepath.Join(t.TempDir(), "missing")}, {EnvTrust, os.DevNull},
	} {
		t.Run(bad[0], func(t *testing.T) {
			t.Setenv(bad[0], bad[1])
			_, err := ClientFromEnvironment(Service{})
			require.ErrorContains(t, err, bad[0])
			require.NotErrorIs(t, err, fs.ErrNotExist)
		})
	}
}

func FuzzSettings(f *testing.F) {
	f.Add("\xff\xfea\x00")
	f.Add("1m 30s")
	f.Add("[::1]:70")
	f.Fuzz(func(t *testing.T, text string) {
		if token, err := ParseToken([]byte(text)); err == nil {
			again, err := ParseToken([]byte(token))
			require.NoError(t, err)
			require.True(t, token.Equal(again))
		}
		if d, err := ParseTimeout(text); err == nil {
			require.True(t, MinTimeout <= d && d <= MaxTimeout)
		}
		if address, err := listenAddress(text); err == nil {
			require.False(t, strings.HasPrefix(address, ":"))
		}
	})
}
