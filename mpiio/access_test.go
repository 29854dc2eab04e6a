package mpiio_test

import (
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

func TestTheMatrixHasEveryDataAccessMethod(t *testing.T) {
	for method := range reflect.TypeFor[*mpiio.File]().Methods() {
		if name := method.Name; (strings.Contains(name, "Read") || strings.Contains(name, "Write")) && !strings.HasSuffix(name, "End") {
			require.True(t, slices.ContainsFunc(accessForms, func(a accessForm) bool { return a.name == name }), name)
		}
	}
}

func TestEachFormMovesOnlyItsOwnPointer(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			f := r.open("a", createMode, nil)
			for _, form := range accessForms {
				r.NoError(f.SetSize(r.ctx, 0)) // a pointer moves by what is asked for, even at the end
				r.view(f, 0, everyNth(2))
				r.gives(map[bool]int64{true: 20}[form.write])(form.do(r.ctx, f, 7, mpiio.Slice(make([]int32, 5))))
				r.barrier()
				r.gives(map[positioning]int64{atOwnPointer: 5}[form.positioning])(f.Position())
				r.gives(map[positioning]int64{atSharedPointer: 15}[form.positioning])(f.SharedPosition(r.ctx))
			}
			r.close(f)
		})
	})
}

func TestOrderedAccessFollowsTheRanks(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(7, func(r *rank) {
			f, first := r.open("a", createMode, nil), r.id*(r.id-1)/2
			r.view(f, 0, chunkmap.Int32)
			r.gives(4 * int64(r.id))(f.WriteOrdered(r.ctx, mpiio.Slice(series(first, 1, r.id))))
			r.gives(21)(f.SharedPosition(r.ctx))
			r.holds("a", counting(0, 21))

			r.view(f, 0, chunkmap.Int32)
			got, found := make([]int32, 4), []int{4, 4, 4, 4, 4, 1, 0}[r.id]
			r.gives(4 * int64(found))(f.ReadOrdered(r.ctx, mpiio.Slice(got)))
			r.Equal(series(4*r.id, 1, found), got[:found])
			r.close(f)
		})
	})
}

func TestBadBufferOnOneRank(t *testing.T) {
	values, own := make([]int32, 4), errors.New("the program's own")
	bad := []struct {
		buffer mpiio.Buffer
		want   error
	}{
		{mpiio.Typed(values, -1, chunkmap.Int32), mpiio.ErrCount},
		{mpiio.Typed(values, math.MaxInt64, chunkmap.Int32), mpiio.ErrCount},
		{mpiio.Typed(values, 5, chunkmap.Int32), mpiio.ErrBuffer},
		{mpiio.TypedAt(values, -4, 1, chunkmap.Int32), mpiio.ErrBuffer},
		{mpiio.Typed(values, 1, chunkmap.Type{}), mpiio.ErrType},
		{mpiio.Slice(make([]byte, 3)), mpiio.ErrType},
		{mpiio.Invalid(own), mpiio.ErrArgument},
		{mpiio.Invalid(syscall.ENOSPC), mpiio.ErrNoSpace},
	}
	everywhere(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.view(f, 0, chunkmap.Int32)
			for i, form := range slices.Repeat(accessForms, 2) {
				b := bad[(i+i/len(accessForms))%len(bad)]
				if r.id == i%3 {
					r.fails(b.want)(form.do(r.ctx, f, 0, b.buffer))
				} else if form.collective {
					err := errorOf(form.do(r.ctx, f, 0, mpiio.Slice(make([]int32, 4))))
					r.ErrorIs(err, b.want, form.name)
					r.Equal(i%3, detailsOf(err).Rank)
				}
			}
			r.gives(0)(f.SharedPosition(r.ctx))
			r.close(f)
			r.holds("a", nil)
		})
	})
}

func TestFailedBlockingCallCanBeRepeated(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.disk.Inject(faulty.Nth(1, faulty.Write), faulty.Fail(syscall.ENOSPC))
		c.run(2, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.interleave(f)
			r.fails(mpiio.ErrNoSpace)(f.WriteAll(r.ctx, mpiio.Slice(r.dealt(0, 5))))
			r.gives(20)(f.WriteAll(r.ctx, mpiio.Slice(r.dealt(0, 5))))
			r.close(f)
			r.holds("a", counting(0, 10))
		})
	})
}

func TestGoroutinesOfARankShareItsFile(t *testing.T) {
	const workers, each = 4, 25
	onBothKinds(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.interleave(f)
			var all sync.WaitGroup
			errs := make([]error, workers)
			for w := range workers {
				all.Go(func() {
					for range each {
						errs[w] = errors.Join(errs[w], errorOf(f.Write(r.ctx, mpiio.Slice(series(7, 0, 2)))))
					}
				})
			}
			all.Wait()
			r.NoError(errors.Join(errs...))
			r.gives(2 * workers * each)(f.Position())
			r.close(f)
			r.holds("a", native(series(7, 0, 4*workers*each)...))
		})
	})
}

func TestFileTrafficLeavesTheCommunicatorAlone(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			for tag := range 4 {
				r.NoError(transport.Send(r.ctx, r.comm, 1-r.id, tag, []int32{int32(tag)}))
			}
			f := r.open("a", createMode, mpiio.Hints{"collio_order": "rank"})
			request := f.StartWriteAtAll(r.ctx, 4*int64(r.id), mpiio.Slice([]int32{int32(r.id)}))
			r.barrier()
			r.gives(4)(request.Wait(r.ctx))
			r.gives(4)(f.WriteOrdered(r.ctx, mpiio.Slice([]int32{int32(r.id)})))
			r.close(f)
			for tag := range 4 {
				got := []int32{-1}
				r.NoError(errorOf(transport.Recv(r.ctx, r.comm, 1-r.id, tag, got)))
				r.EqualValues(tag, got[0])
			}
		})
	})
}
