package console

import (
	"cmp"
	"crypto/tls"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/service"
	"github.com/collio/collio/storage"
)

// awkwardNames would each do harm if it were taken for markup, a URL or a format.
var awkwardNames = []string{
	`<img src=x onerror="document.title='run'">`,
	`"><script>document.title='run'<`,
	"a&do=purge#b?c=%2e%2e+%s {{.Proof}}",
	"line\nbreak\r\x1b[2J",
	"report\u202efdp.exe",
	strings.Repeat("long", 60),
}

// site is a service with a console, whose clock a test can put forward.
type site struct {
	*hsmtest.Service
	t       *testing.T
	console *Console
	url     string
	admin   *client.Client
	ahead   atomic.Int64
}

func startSite(t *testing.T, settings string, secure *tls.Config) *site {
	parsed, err := config.Parse("test.toml", []byte("[archive]\ninterval = '0s'\n"+settings))
	require.NoError(t, err)
	s := &site{t: t}
	o := hsmtest.Options{Simulated: true, Movers: 2, Config: parsed, Server: func(o *service.Options) { o.TLS, o.SampleEvery = secure, 100*time.Millisecond }}
	if secure != nil {
		o.Movers = 1
	}
	s.Service = hsmtest.Start(t, o)
	listener, err := wire.Listen("0")
	require.NoError(t, err)
	s.console, err = Start(listener, s.Server, Options{
		TLS: secure, Hosts: []string{"Storage.Example"}, now: func() time.Time { return time.Now().Add(time.Duration(s.ahead.Load())) },
	})
	require.NoError(t, err)
	t.Cleanup(s.console.Stop)
	s.url, s.admin = s.console.URL(), s.Client()
	return s
}

func (s *site) put(c *client.Client, path string, size int) {
	s.t.Helper()
	f, err := c.Open(s.t.Context(), client.Ref{Path: path}, client.OpenOptions{Options: storage.Options{Write: true, Create: true}})
	require.NoError(s.t, err)
	_, err = f.At(s.t.Context()).WriteAt(make([]byte, size), 0)
	require.NoError(s.t, cmp.Or(err, f.Close(s.t.Context())))
}

func (s *site) placement(path string) client.Placement {
	s.t.Helper()
	n, err := s.admin.Stat(s.t.Context(), client.Ref{Path: path})
	require.NoError(s.t, err)
	return *n.Placement
}

func (s *site) addUser(name string) string {
	token, err := s.admin.AddUser(s.t.Context(), name, false)
	require.NoError(s.t, err)
	return token
}

// agent keeps cookies and follows redirections, as a browser does.
type agent struct {
	*site
	http  *http.Client
	proof string
}

type answer struct {
	status     int
	path, body string // path is where the redirections ended
	header     http.Header
}

func (s *site) agent() *agent {
	jar, err := cookiejar.New(nil)
	require.NoError(s.t, err)
	transport := new(http.Transport)
	s.t.Cleanup(transport.CloseIdleConnections)
	return &agent{site: s, http: &http.Client{Jar: jar, Transport: transport}}
}

func (s *site) signedIn(name, token string) *agent {
	a := s.agent()
	require.Equal(s.t, http.StatusOK, a.signIn(name, token).status)
	return a
}

var proofField = regexp.MustCompile(`name="proof" value="(\w+)"`)

// send takes each header's name and value in turn.
func (a *agent) send(method, path string, form url.Values, headers ...string) answer {
	a.t.Helper()
	r, err := http.NewRequestWithContext(a.t.Context(), method, a.url+path, strings.NewReader(form.Encode()))
	require.NoError(a.t, err)
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for ; len(headers) > 0; headers = headers[2:] {
		r.Header.Set(headers[0], headers[1])
	}
	r.Host = cmp.Or(r.Header.Get("Host"), r.Host)
	reply, err := a.http.Do(r)
	require.NoError(a.t, err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	require.NoError(a.t, err)
	if m := proofField.FindSubmatch(body); m != nil {
		a.proof = string(m[1])
	}
	return answer{reply.StatusCode, reply.Request.URL.RequestURI(), string(body), reply.Header}
}

func (a *agent) get(path string, headers ...string) answer {
	a.t.Helper()
	return a.send(http.MethodGet, path, nil, headers...)
}

func (a *agent) post(path string, headers ...string) answer {
	a.t.Helper()
	return a.send(http.MethodPost, path, url.Values{"proof": {a.proof}}, headers...)
}

func (a *agent) signIn(name, token string) answer {
	a.t.Helper()
	return a.send(http.MethodPost, "/sign-in", url.Values{"name": {name}, "token": {token}})
}

var notice = regexp.MustCompile(`</strong> <span>(.*?)</span>`)

// act returns an action's result, however long that takes.
func (a *agent) act(name, target string) string {
	a.t.Helper()
	page := a.post(link("/act", "do", name, "to", target, "back", "/usage"))
	for deadline := time.Now().Add(time.Minute); strings.Contains(page.body, "In progress") && time.Now().Before(deadline); page = a.get(page.path) {
		time.Sleep(10 * time.Millisecond)
	}
	m := notice.FindStringSubmatch(page.body)
	require.NotNil(a.t, m, page.body)
	return html.UnescapeString(m[1])
}
