package console

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/service"
	"github.com/collio/collio/internal/ionode/ionodetest"
)

func TestSignInAndOut(t *testing.T) {
	s := startSite(t, "", nil)
	a := s.agent()
	for _, section := range sections() {
		require.Contains(t, a.get(section.Path).path, "/sign-in")
	}
	require.Equal(t, "/sign-in", a.post("/act?do=device-off&to=1").path)

	s.put(s.admin, "/f", 1)
	held, err := s.admin.MakeCapability(t.Context(), client.Ref{Path: "/f"}, capability.Read)
	require.NoError(t, err)
	other := s.addUser("u1")
	for _, wrong := range [][2]string{{"admin", ""}, {"admin", "wrong"}, {"admin", other}, {s.Token, "admin"}, {other, s.Token}, {"admin", held.Text()}, {"admin", capability.Prefix + "x"}, {"\xff", s.Token}} {
		page := a.signIn(wrong[0], wrong[1])
		require.Equal(t, http.StatusForbidden, page.status, wrong)
		require.Contains(t, page.body, "do not match")
	}
	form := url.Values{"name": {" admin "}, "token": {s.Token + "\r\n"}}
	require.Equal(t, "/files?path=%2Ff", a.send(http.MethodPost, a.get("/files?path=%2Ff").path, form).path)

	origin, _ := url.Parse(s.url)
	cookies := a.http.Jar.Cookies(origin)
	require.Equal(t, "/sign-in", a.post("/sign-out").path)
	a.http.Jar.SetCookies(origin, cookies)
	require.Equal(t, "/sign-in?ended=1", a.get("/").path, "a copy of the cookie is no good")

	trail, err := os.ReadFile(filepath.Join(s.Dir, service.AuditDir, "00000001.jsonl"))
	require.NoError(t, err)
	require.Contains(t, string(trail), `"via":"console 127.0.0.1","call":"Operations.SignIn","names":["user admin"],"outcome":"refused"`)
	for _, secret := range []string{s.Token, other, held.Text()} {
		require.NotContains(t, string(trail), secret)
	}
}

func TestSessionsEnd(t *testing.T) {
	s := startSite(t, "", nil)
	pass := func(d time.Duration) { s.ahead.Add(int64(d)) }

	a := s.signedIn("admin", s.Token)
	pass(idleTime * 2 / 3)
	require.Equal(t, "/usage", a.get("/usage", refreshHeader, "1").path)
	pass(idleTime * 2 / 3)
	require.Contains(t, a.get("/usage").body, "session has ended", "refreshing is not activity")

	a = s.signedIn("admin", s.Token)
	for range sessionTime / (25 * time.Minute) {
		pass(25 * time.Minute)
		require.Equal(t, "/usage", a.get("/usage").path)
	}
	pass(25 * time.Minute)
	require.Contains(t, a.get("/usage").path, "/sign-in")

	token := s.addUser("u1")
	oldest := s.signedIn("u1", token)
	for range maxSessions {
		a = s.signedIn("u1", token)
	}
	require.Contains(t, oldest.get("/usage").path, "/sign-in")
	require.Equal(t, "/usage", a.get("/usage").path)
	require.NoError(t, s.admin.RevokeUser(t.Context(), "u1"))
	require.Contains(t, a.get("/usage").body, "session has ended")
}

func TestWrongTokensAreLimited(t *testing.T) {
	s := startSite(t, "", nil)
	a := s.agent()
	for range maxFailures {
		require.Equal(t, http.StatusForbidden, a.signIn("admin", "wrong").status)
		require.Equal(t, http.StatusUnauthorized, a.get("/metrics", "Authorization", "Bearer wrong").status)
	}
	page := a.signIn("admin", s.Token)
	require.Equal(t, http.StatusTooManyRequests, page.status)
	require.NotEmpty(t, page.header.Get("Retry-After"))
	require.Equal(t, http.StatusTooManyRequests, a.get("/metrics", "Authorization", "Bearer "+s.Token).status)
	s.ahead.Add(int64(failureCost))
	require.Equal(t, http.StatusOK, a.signIn("admin", s.Token).status)
}

func TestAttemptsAreBoundedInMemory(t *testing.T) {
	var table attemptTable
	now, allowed := time.Now(), 0
	for i := range maxAddresses + 100 {
		if _, wait := table.begin(netip.MustParsePrefix(fmt.Sprintf("2001:db8:%x::/64", i)), now); wait == 0 {
			allowed++
		}
	}
	require.Equal(t, maxAddresses+maxFailures, allowed)
	require.Len(t, table.clear, maxAddresses+1)
	require.Equal(t, sourceOf(&http.Request{RemoteAddr: "[2001:db8::1]:1"}), sourceOf(&http.Request{RemoteAddr: "[2001:db8::2]:2"}))
}

func TestOtherSitesAreRefused(t *testing.T) {
	s := startSite(t, "", nil)
	a := s.signedIn("admin", s.Token)
	const off = "/act?do=device-off&to=1"
	for _, headers := range [][]string{
		{"Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document"},
		{"Sec-Fetch-Site", "same-site", "Sec-Fetch-Dest", "document"},
		{"Origin", "http://other.example"}, {"Origin", "null"},
	} {
		for _, path := range []string{off, "/sign-out", "/sign-in"} {
			require.Contains(t, a.post(path, headers...).body, "another site", "%s %s", path, headers)
		}
	}
	require.Equal(t, http.StatusForbidden, a.get("/files", "Sec-Fetch-Site", "same-site", "Sec-Fetch-Dest", "script").status)
	require.Equal(t, http.StatusOK, a.get("/files", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document").status)
	require.Equal(t, http.StatusMethodNotAllowed, a.get(off).status)
	for _, proof := range []string{"", s.signedIn("admin", s.Token).proof} {
		for _, path := range []string{off, "/sign-out"} {
			require.Equal(t, http.StatusForbidden, a.send(http.MethodPost, path, url.Values{"proof": {proof}}).status)
		}
	}
	for host, known := range map[string]bool{"other.example": false, "localhost.other.example:80": false, "LOCALHOST:9": true, "[::1]:9": true, "storage.example.": true} {
		require.Equal(t, known, a.get("/healthz", "Host", host).status == http.StatusOK, host)
	}
	status, err := s.admin.Status(t.Context())
	require.NoError(t, err)
	require.False(t, status.Devices[0].OutOfService)
	require.Contains(t, a.get("/").header.Get("Content-Security-Policy"), "default-src 'none'")
}

func TestTLS(t *testing.T) {
	own, err := wire.ServerTLS(ionodetest.Certificate(t, "127.0.0.1"))
	require.NoError(t, err)
	s := startSite(t, "", own)
	a, roots := s.agent(), x509.NewCertPool()
	roots.AddCert(own.Certificates[0].Leaf)
	a.http.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: roots}
	a.http.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	require.Regexp(t, `^__Host-collio-\d+=\w+; Path=/; HttpOnly; Secure; SameSite=Strict$`, a.signIn("admin", s.Token).header.Get("Set-Cookie"))
	require.Contains(t, a.get("/").body, "Capacity by tier")

	another, err := wire.ServerTLS(ionodetest.Certificate(t, "127.0.0.1"))
	require.NoError(t, err)
	c, err := client.Dial(s.Address, client.Options{Credential: s.Token, TLS: onlyItself(another)})
	require.NoError(t, err)
	defer c.Close()
	_, err = c.Who(t.Context())
	require.ErrorContains(t, err, "not the console's own")
}

func FuzzOwnPage(f *testing.F) {
	for _, seed := range []string{"/files?path=%2Fa&task=1", "//other.example/", "https://other.example/files", `/\other.example`, "javascript:x", "/files?a=\r\nb"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, address string) {
		path, query, _ := strings.Cut(ownPage(address).String(), "?")
		require.Regexp(t, `^/[a-z]*$`, path)
		require.Regexp(t, `^[\w%+=&.~-]*$`, query)
	})
}
