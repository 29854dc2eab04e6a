//go:build clients

package acceptance

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/testkit/plaintcp"
	_ "github.com/collio/collio/storage/hsm"
)

const (
	// hang is far longer than anything that the tests wait for.
	hang = time.Minute
	poll = 5 * time.Millisecond
	// programVariable names a collio program to use instead of building one.
	programVariable = "COLLIO_TEST_PROGRAM"
)

var buildDir string

func TestMain(m *testing.M) {
	if path := os.Getenv(sinkVariable); path != "" {
		panic(plaintcp.Sink(path, true))
	}
	var err error
	if buildDir, err = os.MkdirTemp("", "collio-acceptance"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(buildDir)
	m.Run()
}

var build = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("go", "build", "-buildvcs=false", "-ldflags=-w", "-o", buildDir, "../../../cmd/collio").CombinedOutput()
})

func collio(t testing.TB, args ...string) *exec.Cmd {
	program := os.Getenv(programVariable)
	if program == "" {
		out, err := build()
		require.NoError(t, err, "%s", out)
		program = filepath.Join(buildDir, "collio")
	}
	return exec.Command(program, args...)
}

// process is a server or a mover, which can be started again on its directory.
type process struct {
	t            testing.TB
	dir, address string
	args         []string
	cmd          *exec.Cmd
	log          bytes.Buffer // complete once it has exited
}

// run starts a command, and waits for its first line, which ends with its address.
func (p *process) run(cmd *exec.Cmd) {
	p.t.Helper()
	p.cmd, cmd.Stderr = cmd, &p.log
	out, err := cmd.StdoutPipe()
	require.NoError(p.t, err)
	require.NoError(p.t, cmd.Start())
	p.t.Cleanup(p.kill)
	defer time.AfterFunc(hang, func() { _ = cmd.Process.Kill() }).Stop()
	line, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		p.kill()
		p.t.Fatalf("%s did not start: %s", cmd, &p.log)
	}
	p.address = strings.TrimSpace(line[strings.LastIndex(line, " ")+1:])
}

func (p *process) start(flags ...string) {
	p.t.Helper()
	p.run(collio(p.t, append(append(p.args[:len(p.args):len(p.args)], "--dir", p.dir), flags...)...))
}

func (p *process) kill() {
	_ = p.cmd.Process.Kill() // it may have exited
	_ = p.cmd.Wait()
}

func (p *process) terminate() {
	p.t.Helper()
	require.NoError(p.t, p.cmd.Process.Signal(syscall.SIGTERM))
	defer time.AfterFunc(hang, func() { _ = p.cmd.Process.Kill() }).Stop()
	require.NoError(p.t, p.cmd.Wait(), "%s", &p.log)
}

// site is a service. The environment holds its administrator's token.
type site struct {
	t      testing.TB
	server *process
	movers []*process
	admin  control.MoversClient
}

// startSite starts a server, which has a mover of its own only if it gets no others.
func startSite(t testing.TB, movers int, moverFlags ...string) *site {
	return startSiteWith(t, nil, movers, moverFlags...)
}

func startSiteWith(t testing.TB, serverFlags []string, movers int, moverFlags ...string) *site {
	s := &site{t: t, server: &process{t: t, dir: t.TempDir(), args: append([]string{"hsm", "serve"}, serverFlags...)}}
	if movers > 0 {
		s.server.args = append(s.server.args, "--no-mover")
	}
	s.server.start("--listen", "127.0.0.1:0")
	token, err := wire.ReadToken(s.tokenFile())
	require.NoError(t, err)
	t.Setenv(wire.EnvToken, string(token))
	conn, err := control.Dial(s.server.address, string(token), nil)
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	s.admin = control.NewMoversClient(conn)
	for range movers {
		m := &process{t: t, dir: t.TempDir(), args: append(s.moverArgs(), moverFlags...)}
		m.start()
		s.movers = append(s.movers, m)
	}
	s.awaitMovers(max(movers, 1))
	return s
}

func (s *site) tokenFile() string { return filepath.Join(s.server.dir, "admin.token") }

func (s *site) moverArgs() []string {
	return []string{"hsm", "mover", "--join", s.server.address, "--token-file", s.tokenFile()}
}

func (s *site) name(path string) string { return "hsm://" + s.server.address + "/" + path }

func (s *site) status() *control.StatusReply {
	status, err := s.admin.Status(s.t.Context(), &control.StatusRequest{})
	require.NoError(s.t, err)
	return status
}

// awaitMovers waits until the server has n movers in service.
func (s *site) awaitMovers(n int) {
	s.t.Helper()
	require.Eventually(s.t, func() bool {
		status, err := s.admin.Status(context.Background(), &control.StatusRequest{})
		up := 0
		for _, d := range status.GetDevices() {
			if d.GetUp() {
				up++
			}
		}
		return err == nil && up == n
	}, hang, poll)
}

// fails runs a command that must fail, and returns what it said.
func fails(t testing.TB, args ...string) string {
	t.Helper()
	var said bytes.Buffer
	cmd := collio(t, args...)
	cmd.Stdout, cmd.Stderr = io.Discard, &said
	require.NoError(t, cmd.Start())
	defer time.AfterFunc(hang, func() { _ = cmd.Process.Kill() }).Stop()
	require.Error(t, cmd.Wait())
	require.Equal(t, 1, cmd.ProcessState.ExitCode(), "%s", &said)
	return said.String()
}
