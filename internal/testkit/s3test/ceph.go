package s3test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// sharedVariable names a running Ceph, as "URL ACCESS-KEY SECRET-KEY".
const sharedVariable = "COLLIO_TEST_CEPH"

const startLimit = 2 * time.Minute

// Ceph returns a real S3 server: the one that withceph started, or else one that
// starts at the first call and ends with the process. The test fails if
// Debian's ceph-mon, ceph-osd and radosgw are missing.
func Ceph(t testing.TB) Server {
	t.Helper()
	if shared := strings.Fields(os.Getenv(sharedVariable)); len(shared) == 3 {
		return Server{URL: shared[0], AccessKey: shared[1], SecretKey: shared[2]}
	}
	c, err := ownCluster()
	require.NoError(t, err)
	return c.Server
}

var ownCluster = sync.OnceValues(func() (*Cluster, error) { return StartCeph(context.Background()) })

// Cluster is a running Ceph: one monitor, one OSD in memory, and one gateway.
type Cluster struct {
	Server
	dir      string
	keeper   *exec.Cmd
	lifeline io.Closer
	daemons  []*exec.Cmd
}

// The keeper leads the process group of all the daemons. Its input ends when
// this process does, even by SIGKILL; it then removes the files and kills the group.
const keeperScript = `read -r _; rm -rf "$1" || rm -rf "$1"; kill -KILL 0`

// StartCeph starts a cluster that listens on 127.0.0.1 alone. It has no
// manager, which is the daemon that could send telemetry.
func StartCeph(ctx context.Context) (_ *Cluster, err error) {
	for _, tool := range []string{"ceph-mon", "ceph-osd", "ceph", "monmaptool", "radosgw", "radosgw-admin"} {
		if _, err := exec.LookPath(tool); err != nil {
			return nil, fmt.Errorf("%w: install ceph-mon, ceph-osd and radosgw", err)
		}
	}
	c := &Cluster{Server: Server{AccessKey: rand.Text(), SecretKey: rand.Text()}}
	if c.dir, err = os.MkdirTemp("", "ceph"); err != nil {
		return nil, err
	}
	c.keeper = exec.Command("sh", "-c", keeperScript, "keeper", c.dir)
	c.keeper.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if c.lifeline, err = c.keeper.StdinPipe(); err == nil {
		err = c.keeper.Start()
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(c.dir))
	}
	ctx, cancel := context.WithTimeout(ctx, startLimit)
	defer cancel()
	if err := c.boot(ctx); err != nil {
		log, _ := os.ReadFile(c.path("log")) // an empty log says as much
		c.Stop()
		return nil, fmt.Errorf("starting Ceph: %w\n%s", err, log[max(len(log)-4000, 0):])
	}
	return c, nil
}

// Share returns the KEY=VALUE pair that makes [Ceph] return c in another process.
func (c *Cluster) Share() string {
	return fmt.Sprintf("%s=%s %s %s", sharedVariable, c.URL, c.AccessKey, c.SecretKey)
}

// Stop kills the daemons and removes their files.
func (c *Cluster) Stop() {
	c.lifeline.Close()
	for _, cmd := range append(c.daemons, c.keeper) {
		_ = cmd.Wait() // all were killed
	}
}

func (c *Cluster) path(name string) string { return filepath.Join(c.dir, name) }

func (c *Cluster) boot(ctx context.Context) error {
	const fsid = "c0111000-0000-4000-8000-000000000001"
	addresses, err := freeAddresses(2)
	if err != nil {
		return err
	}
	monitor, gateway := "[v2:"+addresses[0]+"]", addresses[1]
	c.URL = "http://" + gateway
	conf := strings.NewReplacer("FSID", fsid, "DIR", c.dir, "MONITOR", monitor, "GATEWAY", gateway).Replace(cephConf)
	if err := errors.Join(os.WriteFile(c.path("ceph.conf"), []byte(conf), 0o600), os.Mkdir(c.path("osd"), 0o700)); err != nil {
		return err
	}
	for _, step := range []struct {
		daemon bool
		args   []string
	}{
		{false, []string{"monmaptool", "--create", "--fsid", fsid, "--addv", "a", monitor, c.path("monmap")}},
		{false, []string{"ceph-mon", "-i", "a", "--mkfs", "--monmap", c.path("monmap")}},
		{true, []string{"ceph-mon", "-i", "a", "-f"}},
		{false, []string{"ceph", "osd", "create"}},
		{false, []string{"ceph-osd", "-i", "0", "--mkfs"}},
		{true, []string{"ceph-osd", "-i", "0", "-f"}},
		{false, []string{"radosgw-admin", "user", "create", "--uid=u1", "--display-name=u1", "--max-buckets=0",
			"--access-key=" + c.AccessKey, "--secret-key=" + c.SecretKey}},
		{true, []string{"radosgw", "-f"}},
	} {
		if err := c.run(ctx, step.daemon, step.args); err != nil {
			return fmt.Errorf("%s: %w", step.args[0], err)
		}
	}
	return c.await(ctx)
}

func (c *Cluster) run(ctx context.Context, daemon bool, args []string) error {
	log, err := os.OpenFile(c.path("log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	if daemon {
		ctx = context.WithoutCancel(ctx)
	}
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Env = append(os.Environ(), "CEPH_CONF="+c.path("ceph.conf"), "CEPH_ARGS=")
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: c.keeper.Process.Pid}
	if !daemon {
		return cmd.Run()
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	c.daemons = append(c.daemons, cmd)
	return nil
}

// await returns once the gateway answers.
func (c *Cluster) await(ctx context.Context) error {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.URL, nil)
	if err != nil {
		return err
	}
	for {
		response, err := client.Do(request)
		if err == nil {
			return response.Body.Close()
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("the gateway does not answer: %w", err)
		case <-time.After(100 * time.Millisecond):
		}
	}
}

func freeAddresses(n int) (addresses []string, err error) {
	for range n {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer l.Close()
		addresses = append(addresses, l.Addr().String())
	}
	return addresses, nil
}

const cephConf = `[global]
fsid = FSID
mon host = MONITOR
ms bind msgr1 = false
ms mon client mode = crc
auth cluster required = none
auth service required = none
auth client required = none
run dir = DIR
crash dir = DIR
admin socket =
log file = DIR/log
mon cluster log file = /dev/null
mon data = DIR/mon
mon data avail crit = 0
mon allow pool size one = true
paxos propose interval = 0.01
paxos min wait = 0.001
osd data = DIR/osd
osd objectstore = memstore
memstore device bytes = 17179869184
osd crush chooseleaf type = 0
osd pool default size = 1
osd pool default min size = 1
osd pool default pg num = 1
osd pool default pgp num = 1
osd pool default pg autoscale mode = off
crush location = root=default host=test
[osd]
public addr = 127.0.0.1
cluster addr = 127.0.0.1
[client]
rgw data = DIR
rgw frontends = beast endpoint=GATEWAY tcp_nodelay=1
rgw dns name = localhost
rgw thread pool size = 32
rgw override bucket index max shards = 1
rgw enable lc threads = false
rgw dynamic resharding = false
rgw gc max objs = 1
rgw gc obj min wait = 5
rgw gc processor period = 5
debug rgw = 0
`
