//go:build mpi

package mpiio_test

import (
	"context"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/internal/testkit/mpitest"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

var launched = layout{"mpi", func(ctx context.Context, ranks int, body fabric.Body) error {
	return transport.Run(ctx, ranks, func(ctx context.Context, c transport.Comm) error { return body(ctx, fabric.Handle(c).Group()) })
}}

// underMPI runs a test in each process of real jobs, on one host and on pretended ones.
func underMPI(t *testing.T, ranks int, test func(c *cluster)) {
	const dirVariable = "COLLIO_TEST_DIR"
	for name, hosts := range map[string]string{"one host": "", "blocks": "0,0,1,1"[:2*ranks-1], "round robin": "0,1,0,1"[:2*ranks-1]} {
		t.Run(name, func(t *testing.T) {
			if !mpitest.Inside() {
				mpitest.Job{Ranks: ranks, Hosts: hosts, Timeout: 2 * hangDeadline, Env: []string{dirVariable + "=" + t.TempDir()}}.Rerun(t)
				return
			}
			c := newCluster(t, launched, os.Getenv(dirVariable))
			c.processes = true
			test(c)
		})
	}
}

func TestRandomHistoriesUnderMPI(t *testing.T) {
	underMPI(t, 4, func(c *cluster) {
		for seed := range uint64(8) {
			newHistory(1000+seed, 4, historyLength).replay(c)
		}
	})
}

func TestArraysAndMembersUnderMPI(t *testing.T) {
	underMPI(t, 3, func(c *cluster) {
		c.run(3, smallCallsMakeOneVersion)
		subfiledHistory(1000, 3).replay(c)
		memberHistory(1001, 3, c.path("history.tar")).replay(c)
		c.run(3, func(r *rank) { eachRankAddsAMember(r, r.path("ranks.tar")) })
	})
}

func TestAFaultAtEachStorageCallUnderMPI(t *testing.T) {
	underMPI(t, drillRanks, func(c *cluster) {
		var self int
		c.run(drillRanks, func(r *rank) { self = r.id })
		for _, name := range []string{"defaults", "staged", "eager"} {
			for victim := range drillRanks {
				faults := c.sweep(drillHints[name], func(n int) {
					if self == victim {
						c.disk.Inject(faulty.Nth(n), faulty.Fail(syscall.ENOSPC))
					}
				})
				require.Greater(c.t, faults, 5)
			}
		}
	})
}

func TestCancellationUnderMPI(t *testing.T) {
	underMPI(t, 3, func(c *cluster) {
		c.run(3, cancelBefore)
		c.run(3, cancelWhileWaiting)
	})
}

func TestRankReturnsWithItsFileOpenUnderMPI(t *testing.T) {
	underMPI(t, 3, func(c *cluster) {
		c.run(3, func(r *rank) {
			if f := r.open("a", createMode, nil); r.id != 1 {
				r.fails(mpiio.ErrNotSame)(f.WriteAll(r.ctx, inner))
				r.ErrorIs(f.Close(r.ctx), mpiio.ErrNotSame)
			}
		})
	})
}
