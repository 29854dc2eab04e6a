package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/transport"
)

const (
	// nodeHang is far longer than anything that the tests of I/O nodes wait for.
	nodeHang = 2 * time.Minute
	// roleVariable tells a test that it runs as its own child, and with what.
	roleVariable = "COLLIO_TEST_ROLE"
)

// child is a process that has said that it is ready. The end of the test kills it.
type child struct {
	*exec.Cmd
	said string // the last word of its first line
	out  *bufio.Reader
	log  bytes.Buffer // complete once it has exited
}

func startChild(t testing.TB, cmd *exec.Cmd) *child {
	t.Helper()
	c := &child{Cmd: cmd}
	cmd.Stderr = &c.log
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(c.kill)
	c.out = bufio.NewReader(out)
	line, err := c.out.ReadString('\n')
	if err != nil {
		c.kill()
		t.Fatalf("%s did not start: %s", cmd, &c.log)
	}
	c.said = strings.TrimSpace(line[strings.LastIndex(line, " ")+1:])
	return c
}

func (c *child) kill() {
	_ = c.Process.Kill() // it may have exited
	_ = c.Wait()
}

// terminate asks for a clean stop, and returns the log.
func (c *child) terminate(t testing.TB) string {
	t.Helper()
	require.NoError(t, c.Process.Signal(syscall.SIGTERM))
	require.NoError(t, c.Wait(), "%s", &c.log)
	return c.log.String()
}

// rerun returns a command that runs this test again, with roleVariable set.
func rerun(t testing.TB, role string, flags ...string) *exec.Cmd {
	self, err := os.Executable()
	require.NoError(t, err)
	cmd := exec.Command(self, append([]string{"-test.run=^" + t.Name() + "$", "-test.timeout=5m"}, flags...)...)
	cmd.Env = append(os.Environ(), roleVariable+"="+role)
	return cmd
}

// site is daemon processes that serve one root.
type site struct {
	root, tokenFile string
	daemons         []*child
}

func startSite(t testing.TB, daemons int, flags ...string) *site {
	s := &site{root: t.TempDir(), tokenFile: filepath.Join(t.TempDir(), "token")}
	for range daemons {
		s.start(t, s.command(flags...))
	}
	return s
}

func (s *site) command(flags ...string) *exec.Cmd {
	return exec.Command("collio", append([]string{"ionode", "--root", s.root, "--token-file", s.tokenFile, "--listen", ":0"}, flags...)...)
}

func (s *site) start(t testing.TB, cmd *exec.Cmd) *child {
	daemon := startChild(t, cmd)
	s.daemons = append(s.daemons, daemon)
	token, err := os.ReadFile(s.tokenFile)
	require.NoError(t, err)
	t.Setenv(wire.EnvToken, string(token))
	return daemon
}

func (s *site) name(path string) string {
	var addresses []string
	for _, d := range s.daemons {
		addresses = append(addresses, d.said)
	}
	return "ionode://" + strings.Join(addresses, ",") + "/" + path
}

func (s *site) content(t testing.TB, path string) []byte {
	data, err := os.ReadFile(filepath.Join(s.root, path))
	require.NoError(t, err)
	return data
}

// openAt opens a file at one of its I/O nodes.
func openAt(t testing.TB, name string, node int) storage.File {
	f, err := storage.Open(t.Context(), name, storage.Options{Read: true, Write: true, Create: true, Node: node})
	require.NoError(t, err)
	t.Cleanup(func() { f.Close(context.Background()) })
	return f
}

func hangContext(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), nodeHang)
	t.Cleanup(cancel)
	return ctx
}

// A striped file counts up from 0 in 32 bits. The ranks own its runs in turn.
const stripeRun, stripeRuns = 251, 256

// openStriped returns the file with a rank's view, and that rank's values.
func openStriped(ctx context.Context, c transport.Comm, name string) (*mpiio.File, []uint32, error) {
	values := make([]uint32, stripeRun*stripeRuns)
	for i := range values {
		values[i] = uint32((i/stripeRun*c.Size()+c.Rank())*stripeRun + i%stripeRun)
	}
	runs, err := chunkmap.Vector(stripeRuns, stripeRun, stripeRun*c.Size(), chunkmap.Uint32)
	if err != nil {
		return nil, nil, err
	}
	f, err := mpiio.Open(ctx, c, name, mpiio.Create|mpiio.ReadWrite, nil)
	if err != nil {
		return nil, nil, err
	}
	return f, values, f.SetView(ctx, mpiio.View{Displacement: int64(c.Rank()) * stripeRun * 4, Etype: chunkmap.Uint32, Filetype: runs})
}

// writeThroughFailure has 64 ranks write collectively while the last daemon is
// stopped, and calls strike once the others have begun. So the write is certain to
// be in progress. Every rank must get an error that names that daemon.
func writeThroughFailure(t *testing.T, s *site, strike func(victim *child)) (failures []error) {
	const ranks = 64
	victim, failures := s.daemons[len(s.daemons)-1], make([]error, ranks)
	done := make(chan error, 1)
	go func() {
		done <- transport.Run(hangContext(t), ranks, func(ctx context.Context, c transport.Comm) error {
			f, values, err := openStriped(ctx, c, s.name("a"))
			if err == nil {
				err = c.Barrier(ctx)
			}
			if err == nil && c.Rank() == 0 {
				err = victim.Process.Signal(syscall.SIGSTOP)
			}
			if err = errors.Join(err, c.Barrier(ctx)); err != nil {
				return err
			}
			_, failures[c.Rank()] = f.WriteAll(ctx, mpiio.Slice(values))
			if f.Close(ctx) == nil {
				return errors.New("closing reports success")
			}
			return nil
		})
	}()
	require.Eventually(t, func() bool {
		info, err := os.Stat(filepath.Join(s.root, "a"))
		return err == nil && info.Size() > 0 || len(done) > 0
	}, nodeHang, time.Millisecond)
	strike(victim)
	require.NoError(t, <-done)
	for rank, err := range failures {
		require.ErrorIs(t, err, mpiio.ErrIO, "rank %d", rank)
		require.ErrorContains(t, err, "I/O node "+victim.said)
		require.NotErrorIs(t, err, io.EOF)
	}
	return failures
}
