package mpiio_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/engine/client"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/transport"
)

func TestMain(m *testing.M) {
	transport.Main(func() int {
		ownedByMain := goleak.IgnoreCurrent()
		code := m.Run()
		if err := goleak.Find(ownedByMain); code == 0 && err != nil {
			fmt.Fprintln(os.Stderr, err)
			return 1
		}
		return code
	})
}

const (
	// hangDeadline is far beyond what any run needs.
	hangDeadline = 5 * time.Minute
	// grace is how long a test gives something that must not happen.
	grace = 20 * time.Millisecond

	createMode = mpiio.Create | mpiio.ReadWrite
)

// layout is a kind of ranks, and their places.
type layout struct {
	name  string
	start func(ctx context.Context, ranks int, body fabric.Body) error
}

var layouts = []layout{
	{"goroutines", fabric.Run},
	{"one host", simulate(3<<20, func(int) int { return 0 })},
	{"hosts in blocks", simulate(3<<20, func(rank int) int { return rank / 2 })},
	{"hosts round robin", simulate(3<<20, func(rank int) int { return rank % 2 })},
	{"little shared memory", simulate(128<<10, func(int) int { return 0 })},
	{"no shared memory", simulate(0, func(int) int { return 0 })},
}

func simulate(sharedBytes int64, host func(rank int) int) func(context.Context, int, fabric.Body) error {
	return func(ctx context.Context, ranks int, body fabric.Body) error {
		hosts := make([]int, ranks)
		for rank := range hosts {
			hosts[rank] = host(rank)
		}
		return fabric.RunSimulated(ctx, hosts, sharedBytes, body)
	}
}

// cluster is where a test runs: ranks of some layout, a directory, and a driver
// that logs all calls to the files in it.
type cluster struct {
	layout
	t    *testing.T
	dir  string
	disk *faulty.Driver

	together  bool   // files are opened as libcollio opens them
	processes bool   // each rank has a copy of the test, and of all this
	server    string // if dir is on a client of a file server, the same directory on that server
}

func newCluster(t *testing.T, l layout, dir string) *cluster {
	c := &cluster{layout: l, t: t, dir: dir, disk: faulty.New()}
	// Whether sieving pays must not depend on the file system under the tests.
	c.disk.SetTraits(func(t *storage.Traits) {
		t.BlockSize, t.StageSize, t.ReadGap, t.WriteGap, t.Cached = 4<<10, 32<<10, 1<<10, 1<<10, true
	})
	return c
}

func onGoroutines(t *testing.T) *cluster { return newCluster(t, layouts[0], t.TempDir()) }

func onLayouts(t *testing.T, some []layout, test func(c *cluster)) {
	for _, l := range some {
		t.Run(l.name, func(t *testing.T) {
			t.Parallel()
			test(newCluster(t, l, t.TempDir()))
		})
	}
}

func everywhere(t *testing.T, test func(c *cluster)) { onLayouts(t, layouts, test) }

// onBothKinds runs a test on goroutines, and on processes of several hosts.
func onBothKinds(t *testing.T, test func(c *cluster)) {
	onLayouts(t, []layout{layouts[0], layouts[2]}, test)
}

func (c *cluster) path(file string) string { return filepath.Join(c.dir, file) }

// try runs body on each rank, and checks that no storage handle stays open.
func (c *cluster) try(ranks int, body func(r *rank) error) error {
	c.t.Helper()
	watchdog := time.AfterFunc(hangDeadline, func() {
		debug.SetTraceback("all")
		panic(c.t.Name() + " hangs")
	})
	defer watchdog.Stop()
	err := c.start(context.Background(), ranks, func(ctx context.Context, g *fabric.Group) error {
		comm := transport.Comm(fabric.HandleOf(g))
		return body(&rank{Assertions: require.New(c.t), cluster: c, ctx: ctx, comm: comm, id: g.Rank(), size: g.Size()})
	})
	require.Zero(c.t, c.disk.OpenFiles(), "storage handles left open")
	return err
}

func (c *cluster) run(ranks int, body func(r *rank)) {
	c.t.Helper()
	require.NoError(c.t, c.try(ranks, func(r *rank) error {
		body(r)
		return nil
	}))
}

// rank is one rank of a test. A failed assertion ends it, and so the run.
type rank struct {
	*require.Assertions
	*cluster
	ctx      context.Context
	comm     transport.Comm
	id, size int
}

func (r *rank) tryOpen(file string, mode mpiio.Mode, hints mpiio.Hints) (*mpiio.File, error) {
	return mpiio.Open(r.opening(), r.comm, r.disk.Name(r.path(file)), mode, hints)
}

func (r *rank) opening() context.Context {
	if r.together {
		return client.Together(r.ctx, nil)
	}
	return r.ctx
}

func (r *rank) open(file string, mode mpiio.Mode, hints mpiio.Hints) *mpiio.File {
	r.t.Helper()
	f, err := r.tryOpen(file, mode, hints)
	r.NoError(err)
	return f
}

func (r *rank) close(f *mpiio.File) {
	r.t.Helper()
	r.NoError(f.Close(r.ctx))
}

func (r *rank) barrier() {
	r.t.Helper()
	r.NoError(r.comm.Barrier(r.ctx))
}

// once has rank 0 do something while all others wait.
func (r *rank) once(do func()) {
	r.barrier()
	if r.id == 0 {
		do()
	}
	r.barrier()
}

// within returns this rank as a member of a part of its communicator.
func (r *rank) within(color, key int) *rank {
	comm, err := r.comm.Split(r.ctx, color, key)
	r.NoError(err)
	part := *r
	part.comm, part.id, part.size = comm, comm.Rank(), comm.Size()
	return &part
}

// await waits for an event, unless the run fails.
func (r *rank) await(event <-chan struct{}) {
	select {
	case <-event:
	case <-r.ctx.Done():
		r.FailNow("another rank has failed")
	}
}

// gives returns a check of a call's two results.
func (r *rank) gives(want int64) func(int64, error) {
	return func(got int64, err error) {
		r.t.Helper()
		r.NoError(err, "rank %d", r.id)
		r.Equal(want, got, "rank %d", r.id)
	}
}

func (r *rank) fails(want error) func(int64, error) {
	return func(n int64, err error) {
		r.t.Helper()
		r.ErrorIs(err, want, "rank %d", r.id)
		r.Zero(n)
	}
}

func (r *rank) put(file string, content []byte) {
	r.once(func() { r.NoError(os.WriteFile(r.path(file), content, 0o600)) })
}

func (r *rank) holds(file string, want []byte) {
	r.t.Helper()
	r.once(func() {
		got, err := os.ReadFile(r.path(file))
		r.NoError(err)
		r.NoError(difference(want, got), "in file %s", file)
	})
}

// view sets a view of int32s.
func (r *rank) view(f *mpiio.File, displacement int64, filetype chunkmap.Type) {
	r.t.Helper()
	r.NoError(f.SetView(r.ctx, mpiio.View{Displacement: displacement, Etype: chunkmap.Int32, Filetype: filetype}))
}

// interleave deals the file's int32s out to the ranks, one at a time.
func (r *rank) interleave(f *mpiio.File) {
	r.t.Helper()
	r.view(f, 4*int64(r.id), everyNth(r.size))
}

// dealt returns this rank's n values of a file that counts up from first.
func (r *rank) dealt(first, n int) []int32 { return series(first+r.id, r.size, n) }

func everyNth(n int) chunkmap.Type { return built(chunkmap.Resized(chunkmap.Int32, 0, 4*int64(n))) }

func built[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func series(first, step, n int) []int32 {
	values := make([]int32, n)
	for i := range values {
		values[i] = int32(first + i*step)
	}
	return values
}

func native(values ...int32) []byte {
	return built(binary.Append([]byte{}, binary.NativeEndian, values))
}

// counting returns a file of n int32s that counts up from first.
func counting(first, n int) []byte { return native(series(first, 1, n)...) }

// difference describes where two long slices part, if they do.
func difference(want, got []byte) error {
	for i := range min(len(want), len(got)) {
		if want[i] != got[i] {
			return fmt.Errorf("from byte %d of %d: want % x, got % x",
				i, len(want), want[i:min(i+16, len(want))], got[i:min(i+16, len(got))])
		}
	}
	if len(want) != len(got) {
		return fmt.Errorf("want %d bytes, got %d", len(want), len(got))
	}
	return nil
}

func errorOf[T any](_ T, err error) error { return err }

// The dispatch policies and representations that the tests choose by name.
func init() {
	for _, err := range []error{
		mpiio.RegisterPolicy("at_once", func(mpiio.Pending) float64 { return 1 }),
		mpiio.RegisterPolicy("pairs", func(p mpiio.Pending) float64 {
			return float64(len(p.Ranks))/2 + float64(p.Waited)/float64(4*time.Millisecond)
		}),
		mpiio.RegisterPolicy("patient", func(mpiio.Pending) float64 { return 0 }),
		mpiio.RegisterRepresentation("doubled", doubled),
	} {
		if err != nil {
			panic(err)
		}
	}
}

// doubled stores each byte, and then its complement.
var doubled = mpiio.Representation{
	Size: func(basic chunkmap.Type) (int64, error) { return 2 * basic.Size(), nil },
	Encode: func(dst, src []byte, _ chunkmap.Type) error {
		for i, b := range src {
			dst[2*i], dst[2*i+1] = b, ^b
		}
		return nil
	},
	Decode: func(dst, src []byte, _ chunkmap.Type) error {
		for i := range dst {
			dst[i] = src[2*i]
		}
		return nil
	},
}
