//go:build mpi && clients

package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/testkit/mpitest"
)

// site is a directory in which jobs run, on a local disk or on a cluster.
type site struct {
	job    func(hosts ...int) mpitest.Job
	env    []string // for the ranks
	dir    string   // as they reach it
	server string   // shows what it really holds
}

func localSite(t *testing.T, h *host) site {
	dir := t.TempDir()
	return site{env: h.underTest(t), dir: dir, server: dir, job: func(hosts ...int) mpitest.Job {
		return mpitest.Job{MPI: h.mpi, Ranks: len(hosts), Hosts: strings.ReplaceAll(strings.Trim(fmt.Sprint(hosts), "[]"), " ", ",")}
	}}
}

// underTest returns the ranks' environment. To check the tests themselves,
// COLLIO_TEST_LIBRARY may name another build of the library, or be "romio".
func (h *host) underTest(t *testing.T) []string {
	switch library := os.Getenv("COLLIO_TEST_LIBRARY"); library {
	case "":
		return h.preload(t)
	case "romio":
		return []string{"OMPI_MCA_io=romio321"}
	default:
		return onlyCollio("LD_PRELOAD=" + library)
	}
}

// arguments returns those with which env runs a program in the site.
func (s site) arguments(line ...string) []string {
	return slices.Concat([]string{"-C", s.dir}, s.env, line)
}

// served checks a job that must have succeeded, on the library under test.
func (s site) served(t *testing.T, r run) {
	t.Helper()
	if r.succeeded(t); slices.Contains(s.env, "COLLIO_VERBOSE=1") {
		r.usedCollio(t)
	}
}

// The cases of hosts.c for every file system.
var hostsCases = []string{
	"blocks", "alternate_ints", "sync_barrier_sync", "atomic_mode",
	"set_size", "shrink_and_grow", "set_remembered_size", "short_read",
	"appending", "ordered_writes", "shared_writes", "own_collective_write",
	"create_after_probe", "create_after_delete", "exclusive_create", "delete_after_probe",
	"open_after_probe", "create_after_rename", "new_directory",
	"rename_after_open", "unlink_after_open", "unlink_last_name", "chdir_after_open",
}

// twoHosts runs hosts.c, and makes a subtest of each case's verdict.
func (s site) twoHosts(t *testing.T, program string, moreCases ...string) {
	cases := slices.Concat(hostsCases, moreCases)
	output, err := s.job(0, 1).Output(t, "env", s.arguments(slices.Concat([]string{program, s.server}, cases)...)...)
	for _, name := range cases {
		t.Run(name, func(t *testing.T) {
			var said strings.Builder
			for line := range strings.Lines(output) {
				if strings.HasPrefix(line, name+": ") {
					said.WriteString(line)
				}
			}
			if said.String() != name+": passed\n" {
				t.Errorf("the program says:\n%s", &said)
			}
		})
	}
	s.served(t, run{output: output, err: err})
}

// contest is a file that two jobs of rivals.c write, and how each of them does.
type contest struct {
	name string
	how  [2]string
	link bool // the second job knows the file by another name
}

var (
	contestsOfJobs = []contest{
		{name: "strided", how: [2]string{"strided", "strided"}},
		{name: "sieved", how: [2]string{"sieved", "sieved"}},
		{name: "hard_link", how: [2]string{"sieved", "sieved"}, link: true},
		{name: "contiguous", how: [2]string{"sieved", "contiguous"}},
	}
	contestWithLocks = contest{name: "fcntl_locks", how: [2]string{"sieved", "locking"}}
)

// rivals runs two jobs of rivals.c, on the given hosts, and makes a subtest of each file.
func (s site) rivals(t *testing.T, program string, hosts [2]int, rounds, words int, contests []contest) {
	meeting := filepath.Join(t.TempDir(), "meeting")
	require.NoError(t, os.WriteFile(meeting, make([]byte, 8), 0o600))
	var files [2][]string
	for _, c := range contests {
		second := c.name
		require.NoError(t, os.WriteFile(filepath.Join(s.server, c.name), nil, 0o600))
		if c.link {
			second += ".link"
			require.NoError(t, os.Link(filepath.Join(s.server, c.name), filepath.Join(s.server, second)))
		}
		files[0], files[1] = append(files[0], c.name+":"+c.how[0]), append(files[1], second+":"+c.how[1])
	}

	ctx, cancel := context.WithTimeout(t.Context(), 4*time.Minute)
	defer cancel()
	jobs, ctx := errgroup.WithContext(ctx) // one would wait for ever for another that has failed
	var runs [2]run
	for side, host := range hosts {
		job := s.job(host)
		// Two launchers that start at once would race to make their common directory.
		job.Env = append(job.Env, "OMPI_MCA_orte_tmpdir_base="+t.TempDir())
		line := append([]string{program, strconv.Itoa(side), meeting, strconv.Itoa(rounds), strconv.Itoa(words)}, files[side]...)
		cmd := job.Command(ctx, t, "env", s.arguments(line...)...)
		jobs.Go(func() error {
			output, err := cmd.CombinedOutput()
			runs[side] = run{output: string(output), err: err}
			return err
		})
	}
	require.NoError(t, jobs.Wait(), "the first job:\n%s\nthe second:\n%s", runs[0].output, runs[1].output)
	s.served(t, runs[0])
	s.served(t, runs[1])

	for _, c := range contests {
		t.Run(c.name, func(t *testing.T) {
			content, err := os.ReadFile(filepath.Join(s.server, c.name))
			require.NoError(t, err)
			require.Equal(t, 16*rounds*words, len(content), "the file's size")
			var lost [2]int
			for i := range len(content) / 8 {
				if binary.NativeEndian.Uint64(content[8*i:]) != uint64(i+1) {
					lost[i%2]++
				}
			}
			if c.how[1] == "locking" { // that program's rewrites may undo a write that has given up waiting for them
				lost[0] = 0
			}
			require.Zero(t, lost, "words that each job has lost, of %d", rounds*words)
		})
	}
}

func TestTwoHostsOnALocalDisk(t *testing.T) {
	onBoth(t, func(t *testing.T, h *host) {
		localSite(t, h).twoHosts(t, h.compile(t, "hosts.c"), "layout_not_set")
	})
}

func TestRivalJobsOnALocalDisk(t *testing.T) {
	program := openMPI.compile(t, "rivals.c")
	localSite(t, openMPI).rivals(t, program, [2]int{0, 0}, 100, 2000, append(contestsOfJobs, contestWithLocks))
}
