//go:build mpi && cluster

package mpiio_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/internal/testkit/clustertest"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/internal/testkit/mpitest"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/server"
	"github.com/collio/collio/transport"
)

func TestOnClusters(t *testing.T) {
	clustertest.OnEach(t, nil, func(t *testing.T, fs *clustertest.Cluster) {
		t.Run("histories", func(t *testing.T) {
			onClients(t, fs, fs.Dir(t), []int{0, 0, 1, 1}, func(c *cluster) { replayOnServer(c, 2000, 4) })
		})
		t.Run("histories_round_robin", func(t *testing.T) {
			onClients(t, fs, fs.Dir(t), []int{0, 1, 0}, func(c *cluster) { replayOnServer(c, 3000, 3) })
		})
		t.Run("histories_of_goroutines", func(t *testing.T) {
			dir := fs.Dir(t)
			replayOnServer(&cluster{layout: layouts[0], t: t, dir: dir.Clients[0], server: dir.Server, disk: faulty.New()}, 4000, 4)
		})
		if fs.Kind == clustertest.CephFS {
			t.Run("layouts", func(t *testing.T) { onClients(t, fs, fs.Dir(t), []int{0, 0, 1, 1}, cephLayouts) })
			t.Run("stripe_writers", func(t *testing.T) { onClients(t, fs, fs.Dir(t), []int{0, 0, 1, 1}, oneWriterForEachStripeUnit) })
		}
		if strings.HasPrefix(fs.Name, "nfs4") { // version 3 has no OPEN
			t.Run("opens", func(t *testing.T) {
				dir := fs.Dir(t)
				onClients(t, fs, dir, []int{0, 1, 1}, func(c *cluster) { onlyNeededOpens(c, dir.Clients) })
			})
		}
	})
}

// onClients runs a test in each process of a real job, with a rank on each of
// the given clients. Files have their true traits.
func onClients(t *testing.T, fs *clustertest.Cluster, dir clustertest.Dir, clients []int, test func(c *cluster)) {
	if !mpitest.Inside() {
		fs.Job(clients...).Rerun(t)
		return
	}
	test(&cluster{layout: launched, t: t, dir: dir.Own, server: dir.Server, disk: faulty.New(), processes: true})
}

// replayOnServer replays histories by turns with their random traits, and with
// plain paths, where nothing stands between the engine and the driver.
func replayOnServer(c *cluster, first uint64, ranks int) {
	for seed := first + *firstSeed; seed < first+*firstSeed+*histories/6; seed++ {
		c.t.Log("seed", seed)
		h := newHistory(seed, ranks, historyLength)
		if seed%2 == 0 {
			h.prefix = c.dir + "/"
		}
		h.replay(c)
	}
}

// serverHolds is holds, for what the server has.
func (r *rank) serverHolds(file string, want []byte) {
	r.t.Helper()
	r.once(func() {
		r.NoError(difference(want, built(os.ReadFile(filepath.Join(r.server, file)))), "in file %s", file)
	})
}

func striping(unit, count int) mpiio.Hints {
	return mpiio.Hints{"striping_unit": strconv.Itoa(unit), "striping_factor": strconv.Itoa(count)}
}

func cephLayouts(c *cluster) {
	const defaultUnit = 4 << 20
	c.run(4, func(r *rank) {
		// opensAs opens a file, and checks its layout in the hints and on the server.
		opensAs := func(r *rank, file string, mode mpiio.Mode, hints mpiio.Hints, unit, count int) {
			f, err := mpiio.Open(r.ctx, r.comm, r.path(file), mode, hints)
			r.NoError(err, file)
			for key, want := range striping(unit, count) {
				r.Equal(want, f.Hints()[key], "%s of %s", key, file)
			}
			if mode&mpiio.Create != 0 {
				r.interleave(f)
				r.gives(4 * 50_000)(f.WriteAll(r.ctx, mpiio.Slice(r.dealt(1, 50_000))))
			}
			r.close(f)
			r.serverHolds(file, counting(1, 50_000*r.size))
			text := make([]byte, 256)
			n, err := unix.Getxattr(filepath.Join(r.server, file), "ceph.file.layout", text)
			r.NoError(err)
			r.Contains(string(text[:n]), fmt.Sprintf("stripe_unit=%d stripe_count=%d ", unit, count), file)
		}

		opensAs(r, "hinted", createMode, striping(128<<10, 3), 128<<10, 3)
		opensAs(r, "hinted", createMode, striping(1<<20, 5), 128<<10, 3)
		opensAs(r, "hinted", mpiio.ReadOnly, nil, 128<<10, 3)
		opensAs(r, "exclusive", createMode|mpiio.Exclusive, striping(8<<20, 2), 8<<20, 2)
		opensAs(r, "factor", createMode, mpiio.Hints{"striping_factor": "4"}, defaultUnit, 4)

		opensAs(r, "two hosts", createMode, nil, defaultUnit, 2)
		opensAs(r.within(r.id/2, r.id), fmt.Sprint("host ", r.id/2), createMode, nil, defaultUnit, 1)

		r.once(func() {
			for dir, unit := range map[string]int{"tuned": 1 << 20, "as the default": defaultUnit} {
				r.NoError(os.MkdirAll(filepath.Join(r.server, dir, "below"), 0o777))
				layout := fmt.Appendf(nil, "stripe_unit=%d stripe_count=1 object_size=%d", unit, defaultUnit)
				r.NoError(unix.Setxattr(filepath.Join(r.server, dir), "ceph.dir.layout", layout, 0))
			}
		})
		opensAs(r, "tuned/a", createMode, nil, 1<<20, 1)
		opensAs(r, "tuned/below/a", createMode, nil, 1<<20, 1)
		opensAs(r, "as the default/a", createMode, nil, defaultUnit, 1)
		opensAs(r, "tuned/hinted", createMode, striping(64<<10, 2), 64<<10, 2)
	})
}

// writersOfUnits counts, for each stripe unit, the ranks whose logs show a write to it.
func (r *rank) writersOfUnits(unit, size int64) []int32 {
	writers := make([]int32, (size+unit-1)/unit)
	for _, call := range r.disk.Calls(faulty.Write) {
		for _, e := range call.Extents {
			for i := e.Offset / unit; i*unit < e.Offset+e.Length; i++ {
				writers[i] = 1
			}
		}
	}
	r.NoError(transport.Allreduce(r.ctx, r.comm, writers, transport.Sum))
	return writers
}

func oneWriterForEachStripeUnit(c *cluster) {
	const unit, share = 64 << 10, 100_003 // int32s, which end within a unit
	c.run(4, func(r *rank) {
		for _, stripes := range []int{1, 2, 3} {
			for _, pattern := range []string{"interleaved", "contiguous"} {
				file := fmt.Sprint(pattern, stripes)
				// The second time, only the file can tell its layout.
				for turn, hints := range []mpiio.Hints{striping(unit, stripes), nil} {
					f, first := r.open(file, createMode, hints), 1+turn
					values := series(first+r.id*share, 1, share)
					if pattern == "interleaved" {
						r.interleave(f)
						values = r.dealt(first, share)
					} else {
						built(f.Seek(r.ctx, 4*share*int64(r.id), 0))
					}
					r.disk.Reset()
					r.barrier()
					r.gives(4 * share)(f.WriteAll(r.ctx, mpiio.Slice(values)))
					r.close(f)
					for i, n := range r.writersOfUnits(unit, 4*share*int64(r.size)) {
						r.EqualValues(1, n, "writers of unit %d of %s, with hints %v", i, file, hints)
					}
					r.serverHolds(file, counting(first, share*r.size))
				}
			}
		}
	})
}

// nfsOpens returns how many OPEN requests have been sent through the mount that holds dir.
func nfsOpens(r *rank, dir string) (opens int) {
	_, stats, found := strings.Cut(string(built(os.ReadFile("/proc/self/mountstats"))), " mounted on "+filepath.Dir(dir)+" ")
	r.True(found, "no mount holds %s", dir)
	stats, _, _ = strings.Cut(stats, "\ndevice ")
	for line := range strings.Lines(stats) {
		if fields := strings.Fields(line); len(fields) > 1 && (fields[0] == "OPEN:" || fields[0] == "OPEN_NOATTR:") {
			opens += built(strconv.Atoi(fields[1]))
		}
	}
	return opens
}

// onlyNeededOpens has rank 0, the one aggregator and the opener, alone on the first client.
func onlyNeededOpens(c *cluster, clients [2]string) {
	name := "a"
	for server.Of(name, 3) != 0 {
		name += "a"
	}
	c.run(3, func(r *rank) {
		opensDuring := func(mode mpiio.Mode, use func(f *mpiio.File)) (first, second int) {
			first, second = nfsOpens(r, clients[0]), nfsOpens(r, clients[1])
			r.barrier()
			f, err := mpiio.Open(r.ctx, r.comm, r.path(name), mode, mpiio.Hints{"cb_nodes": "1"})
			r.NoError(err)
			r.interleave(f)
			use(f)
			r.close(f)
			r.barrier()
			first, second = nfsOpens(r, clients[0])-first, nfsOpens(r, clients[1])-second
			r.barrier()
			return first, second
		}
		back := make([]int32, 1000)

		first, second := opensDuring(createMode, func(f *mpiio.File) {
			r.gives(4000)(f.WriteAll(r.ctx, mpiio.Slice(r.dealt(1, 1000))))
			r.NoError(f.Sync(r.ctx))
		})
		r.Positive(first)
		r.Zero(second, "to write")
		r.serverHolds(name, counting(1, 3000))

		first, second = opensDuring(mpiio.ReadOnly, func(f *mpiio.File) { r.gives(4000)(f.ReadAll(r.ctx, mpiio.Slice(back))) })
		r.Positive(first)
		r.Zero(second, "to read")
		r.Equal(r.dealt(1, 1000), back)

		_, second = opensDuring(mpiio.ReadOnly, func(f *mpiio.File) { r.gives(4000)(f.Read(r.ctx, mpiio.Slice(back))) })
		r.Positive(second, "an independent read needs the file")
	})
}
