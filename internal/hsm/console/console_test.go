package console

import (
	"fmt"
	"html"
	"net/http"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/storage"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestAUserHasOnlyItsOwnRights(t *testing.T) {
	s := startSite(t, "", nil)
	_, err := s.admin.Mkdir(t.Context(), client.Ref{Path: "/private"}, 0o700)
	require.NoError(t, err)
	s.put(s.admin, "/private/secret-name", 10)
	a := s.signedIn("u1", s.addUser("u1"))

	require.Equal(t, "/files", a.get("/").path)
	for _, path := range []string{"/devices", "/activity", "/audit", "/files?path=/private"} {
		page := a.get(path)
		require.Equal(t, http.StatusForbidden, page.status, path)
		require.NotContains(t, page.body, "secret-name")
	}
	require.NotContains(t, a.get("/usage").body, "admin")
	for name := range actions {
		target := "/private/secret-name"
		if name == "repack-sparse" {
			target = ""
		} else if strings.Contains(name, "-") {
			target = "1"
		}
		require.Regexp(t, "^Failed: .*permission denied", a.act(name, target), name)
	}
	require.NotContains(t, s.signedIn("admin", s.Token).get(a.post("/act?do=pin&to=/x&back=/usage").path).body, "Pin /x", "a result is its user's")
	require.Contains(t, s.signedIn("admin", s.Token).get("/audit?user=u1&refused=on&contains=secret").body, "action=purge")
}

func TestNamesStayTextOnEveryPage(t *testing.T) {
	s := startSite(t, "", nil)
	a := s.signedIn("admin", s.Token)
	for _, name := range awkwardNames {
		s.put(s.admin, "/"+name, 100)
		f, err := s.admin.Open(t.Context(), client.Ref{Path: "/" + name}, client.OpenOptions{Options: storage.Options{Read: true}})
		require.NoError(t, err)
		require.Equal(t, "Done: 1 file, 100 B copied to the archive.", a.act("migrate", "/"+name))
		for _, path := range []string{"/files", fileLink("/" + name), fileLink("/" + name + "/none"), "/activity", "/audit"} {
			body := a.get(path).body
			require.Contains(t, html.UnescapeString(body), page.Printable(name), path)
			require.NotRegexp(t, "<img src=x|<script>|[\r\x1b\u202e]", body, path)
		}
		require.NoError(t, f.Close(t.Context()))
	}
}

func TestBadRequests(t *testing.T) {
	s := startSite(t, "", nil)
	a := s.signedIn("admin", s.Token)
	for path, want := range map[string]int{
		"/files?path=/none": 404, "/files?path=%ff": 400, "/files?path=" + strings.Repeat("x", 5000): 400, "/files?after=%ff": 200, "/files?path=../..": 200,
		"/audit?cursor=x": 400, "/audit?cursor=18446744073709551615&user=%ff": 200, "/none": 404, "/assets/..%2ftemplates%2fscreen.html": 400, "/assets/console.css": 200,
	} {
		require.Equal(t, want, a.get(path).status, "%.80s", path)
	}
	for _, path := range []string{"/act", "/act?do=format&to=1", "/act?do=purge"} {
		require.Equal(t, http.StatusBadRequest, a.post(path).status, path)
	}
	require.Contains(t, a.act("drive-off", "-1"), "not a device's number")
	require.Contains(t, a.act("device-off", "9"), "no device 9")
	require.Contains(t, a.act("repack", "C9"), "no cartridge")
}

func TestADirectoryComesInPages(t *testing.T) {
	s := startSite(t, "", nil)
	var want, got []string
	for i := range 2*pageRows + 1 {
		want = append(want, fmt.Sprintf("d&%03d", i))
		_, err := s.admin.Mkdir(t.Context(), client.Ref{Path: want[i]}, 0)
		require.NoError(t, err)
	}
	a, pages := s.signedIn("admin", s.Token), 0
	for next := []string{"", "/files"}; next != nil; pages++ {
		body := html.UnescapeString(a.get(next[1]).body)
		for _, m := range regexp.MustCompile(`>(d&\d+)/</a>`).FindAllStringSubmatch(body, -1) {
			got = append(got, m[1])
		}
		next = regexp.MustCompile(`rel="next" href="(.*?)"`).FindStringSubmatch(body)
	}
	require.Equal(t, want, got)
	require.Equal(t, 3, pages)
}

func TestMetricsAndHealth(t *testing.T) {
	s := startSite(t, "[disk]\ncapacity = '64MiB'", nil)
	s.put(s.admin, "/f", 5000)
	_, err := s.admin.Move(t.Context(), control.MoveRequest_MIGRATE, "/f")
	require.NoError(t, err)
	s.StopMover(1)
	a := s.agent()
	for _, header := range []string{"", "Basic " + s.Token, "Bearer " + s.addUser("u1")} {
		require.Equal(t, http.StatusUnauthorized, a.get("/metrics", "Authorization", header).status)
	}
	text := a.get("/metrics", "Authorization", "bearer "+s.Token).body
	for _, line := range []string{
		`collio_archive_bytes_total{work="migrate"} 5000`, `collio_device_up{device="1"} 1`, `collio_device_up{device="2"} 0`, `collio_alarms 1`,
		`collio_cartridges{state="filling"} 1`, `collio_tier_capacity_bytes{kind="disk",tier="disk"} 6.7108864e+07`,
		`collio_calls_total{call="Movers.Status",outcome="refused"} 1`,
	} {
		require.Contains(t, text, "\n"+line+"\n")
	}
	for line := range strings.Lines(text) {
		require.Regexp(t, `^(# (HELP|TYPE) )?collio_`, line)
	}
	problems, err := promlint.New(strings.NewReader(text)).Lint()
	require.NoError(t, err)
	require.Empty(t, problems)

	admin := s.signedIn("admin", s.Token)
	require.Contains(t, admin.get("/").body, "its mover is down")
	require.Equal(t, "ok\n", a.get("/healthz").body)
	require.NoError(t, s.StopServer())
	require.Equal(t, http.StatusServiceUnavailable, a.get("/healthz").status)
	require.Contains(t, admin.get("/").body, "does not answer")
	require.Equal(t, "/sign-in", admin.post("/sign-out").path)
}

func TestTasksAreBounded(t *testing.T) {
	var table taskTable
	defer table.close()
	release := make(chan struct{})
	start := func(user uint64) (<-chan struct{}, error) {
		_, done, err := table.start(user, "wait", time.Now, func() (string, error) { <-release; return "", nil })
		return done, err
	}
	var waits []<-chan struct{}
	for range maxRunning {
		done, _ := start(1)
		waits = append(waits, done)
	}
	_, overLimit := start(1)
	_, another := start(2)
	running := table.news(1, "", time.Now())
	close(release)
	require.ErrorIs(t, overLimit, syscall.EAGAIN)
	require.NoError(t, another)
	require.Len(t, running, maxRunning)
	for _, done := range waits {
		<-done
	}
	for range maxEnded {
		done, err := start(1)
		require.NoError(t, err)
		<-done
	}
	require.Len(t, table.byUser[1], maxEnded)
}

func TestChartScale(t *testing.T) {
	for peak, top := range map[int64]string{0: "2 KiB/s", 9 << 10: "10 KiB/s", 700 << 20: "1 GiB/s", 1100 << 20: "2 GiB/s", 3 << 30: "4 GiB/s"} {
		c := newChart("", []*control.Sample{{Start: 0, End: 2e9, Read: 2 * peak}, {Start: 2e9, End: 4e9}}, measure{"Read", (*control.Sample).GetRead})
		require.Equal(t, top, c.Y[0])
		require.NotContains(t, c.Series[0].Points, "-")
	}
	c := newChart("", []*control.Sample{{End: 1e9, Read: 5 << 20}, {Start: 1e9, End: 4e9, Read: 30 << 20}}, measure{"Read", (*control.Sample).GetRead})
	require.Equal(t, series{"Read", "10 MiB/s", "0.0,50.0 250.0,50.0 250.0,0.0 1000.0,0.0 "}, c.Series[0])
}
