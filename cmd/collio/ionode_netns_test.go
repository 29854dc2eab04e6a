//go:build netns

package main

import (
	"errors"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/storage"
)

// The ranks and three daemons share a new network namespace, and the fourth daemon
// has another, behind a link that goes down. The namespaces have no names and no
// way out, and end with their processes.
func TestIONodeCutOffBetweenNamespaces(t *testing.T) {
	alone := &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	if os.Getenv(roleVariable) == "" {
		cmd := rerun(t, "inside")
		cmd.SysProcAttr = alone
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s", out)
		return
	}
	ip := func(pid int, line string) {
		args := append([]string{"--net", "--target", strconv.Itoa(pid), "ip"}, strings.Fields(line)...)
		out, err := exec.Command("nsenter", args...).CombinedOutput()
		require.NoError(t, err, "ip %s: %s", line, out)
	}
	near := os.Getpid()
	ip(near, "link set lo up")
	s := startSite(t, 3)
	cmd := s.command("--listen", "0.0.0.0:0", "--lease", "3s")
	cmd.SysProcAttr = alone
	remote := s.start(t, cmd)
	far := remote.Process.Pid
	ip(near, "link add name near type veth peer name far netns "+strconv.Itoa(far))
	ip(near, "address add 192.0.2.1/24 dev near")
	ip(far, "address add 192.0.2.2/24 dev far")
	ip(near, "link set near up")
	ip(far, "link set far up")
	_, port, err := net.SplitHostPort(remote.said)
	require.NoError(t, err)
	remote.said = net.JoinHostPort("192.0.2.2", port)

	t.Setenv(wire.EnvTimeout, "5s")
	ctx, e := hangContext(t), storage.Extent{Length: 1}
	lost, err := openAt(t, s.name("locked"), 3).(storage.Locker).Lock(ctx, e, true)
	require.NoError(t, err)

	failures := writeThroughFailure(t, s, func(victim *child) {
		ip(far, "link set far down")
		require.NoError(t, victim.Process.Signal(syscall.SIGCONT))
	})
	require.ErrorContains(t, failures[0], "no answer within 5s")

	// The node that was cut off is alive, and frees the lock for the other psets.
	unlock, err := openAt(t, s.name("locked"), 0).(storage.Locker).Lock(ctx, e, true)
	require.NoError(t, err)
	require.NoError(t, unlock())
	require.Error(t, lost())

	ip(far, "link set far up")
	ip(near, "neighbour flush dev near")
	back := openAt(t, s.name("a"), 3)
	require.NoError(t, errors.Join(back.Sync(ctx), back.Close(ctx)))
	require.Contains(t, remote.terminate(t), "cross the network in the clear")
}
