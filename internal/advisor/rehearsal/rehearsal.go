// Package rehearsal prices I/O by going through its motions. Real ranks make
// real calls, so the real planner decides every request, but the requests reach
// a stand-in for the backend that only notes what the model says they cost.
package rehearsal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/engine/plan"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/tools/bench"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// Job is one opening of a file by some ranks.
type Job struct {
	Parts []bench.Part // by rank
	// Runs counts the contiguous pieces that all ranks move, and Listed says that
	// their types list them one by one.
	Runs   float64
	Listed bool
	// Scale is how many times larger the real job is. It is at least 1.
	Scale float64

	Hosts       int // 0: the ranks are goroutines
	Hints       map[string]string
	Independent bool
	Sync        bool
}

// Outcome is what a job costs, once its processes have connected.
type Outcome struct {
	Seconds float64
	// What storage is asked for.
	Opens, Requests, Extents, Bytes float64
}

// Add adds times o to the outcome.
func (sum *Outcome) Add(o Outcome, times float64) {
	sum.Seconds, sum.Opens, sum.Requests = sum.Seconds+times*o.Seconds, sum.Opens+times*o.Opens, sum.Requests+times*o.Requests
	sum.Extents, sum.Bytes = sum.Extents+times*o.Extents, sum.Bytes+times*o.Bytes
}

// Run rehearses the writing of a new file, or the reading of one.
func Run(ctx context.Context, m *cost.Model, job *Job, write bool) (Outcome, error) {
	s := newStandIn(m, false)
	defer s.release()
	return s.run(ctx, job, write)
}

// RunBoth rehearses a write and then a read with the data really moved and kept
// in memory, as layers that read their own indexes need.
func RunBoth(ctx context.Context, m *cost.Model, writing, reading *Job) (write, read Outcome, err error) {
	s := newStandIn(m, true)
	defer s.release()
	if write, err = s.run(ctx, writing, true); err == nil {
		read, err = s.run(ctx, reading, false)
	}
	return write, read, err
}

func (s *standIn) run(ctx context.Context, job *Job, write bool) (_ Outcome, err error) {
	given := map[string]string{}
	maps.Copy(given, job.Hints)
	// These would lead away from the stand-in, to the catalogue or a real archive.
	given[hints.KeyAdvise], given[hints.KeySuperfile], given[hints.KeyContainer] = "disable", "automatic", "automatic"
	if !s.keeps {
		given["collio_subfile_shape"], given[hints.KeySubfile] = "automatic", "automatic"
	}
	site, errSite := hints.FromEnvironment()
	own, errOwn := hints.Parse(given)
	if err := cmp.Or(errSite, errOwn); err != nil {
		return Outcome{}, err
	}

	// The ranks share one buffer, whose content does not matter. It is mapped, so
	// that pages that nothing touches cost nothing.
	size := int64(1)
	for _, p := range job.Parts {
		size = max(size, p.Count*p.Memtype.Extent())
	}
	buffer, err := unix.Mmap(-1, 0, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	if err != nil {
		return Outcome{}, fmt.Errorf("cannot reserve %d bytes of address space for a rehearsal: %w", size, err)
	}
	defer func() { err = errors.Join(err, unix.Munmap(buffer)) }()
	if !s.keeps {
		defer listio.Hollow(buffer)()
	}

	l := s.begin(job, write, buffer)
	err = onRanks(ctx, len(job.Parts), job.Hosts, func(ctx context.Context, c transport.Comm) error {
		return perform(ctx, c, s.name("data"), job, given, buffer, write)
	})
	if err != nil {
		return Outcome{}, err
	}
	settings := plan.New(site.Merge(own).Settings(), s.model.Traits.Storage())
	return l.total(&settings), nil
}

// onRanks runs body on goroutines, which act as processes if there are hosts.
func onRanks(ctx context.Context, ranks, hosts int, body func(context.Context, transport.Comm) error) error {
	each := func(ctx context.Context, g *fabric.Group) error { return body(ctx, transport.Comm(fabric.HandleOf(g))) }
	if hosts == 0 {
		return fabric.Run(ctx, ranks, each)
	}
	const sharedMemory = 256 << 20
	place := make([]int, ranks)
	for rank := range place {
		place[rank] = rank * hosts / ranks
	}
	return fabric.RunSimulated(ctx, place, sharedMemory/int64(hosts), each)
}

// perform is one rank's part in a job.
func perform(ctx context.Context, c transport.Comm, name string, job *Job, given mpiio.Hints, buffer []byte, write bool) error {
	mode := mpiio.ReadOnly
	if write {
		mode = mpiio.Create | mpiio.WriteOnly
	}
	f, err := mpiio.Open(ctx, c, name, mode, given)
	if err != nil {
		return err
	}
	move := f.ReadAtAll
	switch {
	case write && job.Independent:
		move = f.WriteAt
	case write:
		move = f.WriteAtAll
	case job.Independent:
		move = f.ReadAt
	}
	p := &job.Parts[c.Rank()]
	err = f.SetView(ctx, p.View)
	for i := int64(0); i < p.Calls && err == nil; i++ {
		at := origin{rank: c.Rank()}
		if !job.Independent {
			at.round = i
		}
		_, err = move(context.WithValue(ctx, originKey{}, at), p.Offset+i*p.Stride, mpiio.Typed(buffer, p.Count, p.Memtype))
	}
	if err == nil && write && job.Sync {
		err = f.Sync(ctx)
	}
	return cmp.Or(err, f.Close(ctx))
}
