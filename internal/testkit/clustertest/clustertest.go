// Package clustertest runs tests on real shared file systems, each with two
// clients, which the scripts in bench/cluster start. A missing tool fails the test.
//
// Starting one takes seconds, so a package has one test, with subtests:
//
//	func TestOnClusters(t *testing.T) {
//		clustertest.OnEach(t, nil, func(t *testing.T, c *clustertest.Cluster) {
//			t.Run("blocks", func(t *testing.T) { ... })
//		})
//	}
//
// The test binary runs itself again under each script, and there -run and -v
// work as usual. Under NFS it is in a guest, which can read this machine's
// files but not write them, and is too slow to compile anything.
package clustertest

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
)

// Kind is a kind of file system, named by the script that starts it.
type Kind string

// The file systems that can run on one machine.
const (
	NFS    Kind = "with-nfs"
	CephFS Kind = "with-cephfs"
)

// Cluster is a file system with certain options, and its clients.
type Cluster struct {
	Name string
	Kind Kind
	// Locks says that byte-range locks hold between the clients.
	Locks bool

	setting string // for the script
}

var clusters = []Cluster{
	{"nfs4", NFS, true, "NFS_OPTIONS="},
	{"nfs4-noac", NFS, true, "NFS_OPTIONS=noac"},
	{"nfs3-nolock", NFS, false, "NFS_OPTIONS=vers=3,nolock"},
	{"cephfs", CephFS, true, "CEPHFS_PAGE_CACHE=0"},
	{"cephfs-page-cache", CephFS, true, "CEPHFS_PAGE_CACHE=1"},
}

const (
	nameVariable    = "COLLIO_TEST_CLUSTER"
	scriptsVariable = "COLLIO_TEST_CLUSTER_SCRIPTS"

	// deadline is short of the one at which with-nfs ends its guest, so that a
	// test that hangs prints its stacks.
	deadline = 8 * time.Minute
)

// OnEach runs test beside each file system, as a subtest of a top-level test.
// prepare, unless it is nil, runs once, before and outside them all, and returns
// KEY=VALUE pairs that test finds in its environment.
func OnEach(t *testing.T, prepare func() []string, test func(*testing.T, *Cluster)) {
	inside := os.Getenv(nameVariable)
	var env []string
	if inside == "" && prepare != nil {
		env = prepare()
	}
	for _, c := range clusters {
		switch inside {
		case "":
			t.Run(c.Name, func(t *testing.T) { c.rerun(t, env) })
		case c.Name:
			t.Run(c.Name, func(t *testing.T) { test(t, &c) })
		}
	}
}

// rerun runs the calling subtest again, under the file system's script.
func (c *Cluster) rerun(t *testing.T, env []string) {
	self, err := os.Executable()
	require.NoError(t, err)
	module, err := exec.CommandContext(t.Context(), "go", "env", "GOMOD").Output()
	require.NoError(t, err)
	scripts := filepath.Join(filepath.Dir(string(module)), "bench", "cluster")

	top, _, _ := strings.Cut(t.Name(), "/")
	levels := []string{"^" + regexp.QuoteMeta(top) + "$", "^" + c.Name + "$"}
	if asked := strings.SplitN(flag.Lookup("test.run").Value.String(), "/", 3); len(asked) == 3 {
		levels = append(levels, asked[2])
	}
	cmd := exec.CommandContext(t.Context(), filepath.Join(scripts, string(c.Kind)), "2", self,
		"-test.v", "-test.run="+strings.Join(levels, "/"), "-test.timeout="+deadline.String())
	cmd.Env = slices.Concat(os.Environ(), env, []string{c.setting, nameVariable + "=" + c.Name, scriptsVariable + "=" + scripts})
	// Clients that take a file from each other often wait for the metadata server's next tick, 5 s apart by default.
	cmd.Env = append(cmd.Env, "CEPH_ARGS=--mds_tick_interval=0.05")
	// On SIGTERM a script removes what it made.
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = 5 * time.Second
	out, err := cmd.CombinedOutput()
	t.Logf("%s", out)
	require.NoError(t, err, "under %s", c.Kind)
	require.True(t, strings.Contains(string(out), "--- PASS: "+t.Name()+"/"), "no subtest has run under %s", c.Kind)
}

// Job returns a job with a rank on each of the given clients, which Collio takes
// for hosts. A rank finds its client's mount at [Dir.Own].
func (c *Cluster) Job(clients ...int) mpitest.Job {
	hosts := make([]string, len(clients))
	for rank, client := range clients {
		hosts[rank] = strconv.Itoa(client)
	}
	return mpitest.Job{
		Ranks: len(clients), Hosts: strings.Join(hosts, ","), Timeout: deadline / 2,
		Through: []string{filepath.Join(os.Getenv(scriptsVariable), "as-client")},
		// The guest has one core, and no process_vm_readv.
		Env: []string{"OMPI_MCA_mpi_yield_when_idle=1", "OMPI_MCA_btl_vader_single_copy_mechanism=none"},
	}
}

// Dir is one directory, by the paths that lead to it.
type Dir struct {
	// Own is for the ranks of a [Cluster.Job]: each goes through its own client.
	Own string
	// Clients go through the mount of one client.
	Clients [2]string
	// Server shows what the server holds, past the caches of both.
	Server string
}

// Dir makes an empty directory for the calling test, which no client has seen. In
// a rank that runs the test again, it returns that same one.
func (c *Cluster) Dir(t *testing.T) Dir {
	t.Helper()
	name := strings.ReplaceAll(t.Name(), "/", ".")
	under := func(mount string) string { return filepath.Join(os.Getenv("CLUSTER"), mount, name) }
	d := Dir{Own: under("fs"), Clients: [2]string{under("client0"), under("client1")}, Server: under("server")}
	if !mpitest.Inside() {
		require.NoError(t, os.Mkdir(d.Server, 0o777))
	}
	return d
}
