package mpiio_test

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"io/fs"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

func detailsOf(err error) *mpiio.Error {
	details, _ := errors.AsType[*mpiio.Error](err)
	return details
}

// sameOnAll checks that a value prints alike on all ranks.
func (r *rank) sameOnAll(value any) {
	r.t.Helper()
	digest := fnv.New64a()
	_, _ = fmt.Fprint(digest, value)
	all, err := transport.Allgather(r.ctx, r.comm, []uint64{digest.Sum64()})
	r.NoError(err)
	r.Len(slices.Compact(all), 1, "rank %d has %v", r.id, value)
}

// stillWorks checks that an interleaved file is of use, and closes it.
func (r *rank) stillWorks(f *mpiio.File) {
	r.t.Helper()
	got := make([]int32, 8)
	r.gives(32)(f.WriteAtAll(r.ctx, 0, mpiio.Slice(r.dealt(5, 8))))
	r.gives(32)(f.ReadAtAll(r.ctx, 0, mpiio.Slice(got)))
	r.Equal(r.dealt(5, 8), got)
	r.close(f)
}

func TestErrorsNameOperationFileAndRank(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			part := r.within(0, -r.id) // ranks count in the file's communicator
			f := part.open("a", createMode, nil)
			err := errorOf(f.WriteAtAll(r.ctx, int64(1-part.id), inner))
			r.EqualError(err, fmt.Sprintf("WriteAtAll %q: rank 2: offset -1 is negative", f.Name()))
			details := detailsOf(err)
			r.Equal(&mpiio.Error{Op: "WriteAtAll", File: f.Name(), Rank: 2, Class: mpiio.ErrArgument, Err: details.Err}, details)
			r.NotErrorIs(err, mpiio.ErrIO)
			r.close(f)
		})
	})
}

func TestStorageErrorsHaveTheirClasses(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		for cause, class := range map[error]error{
			syscall.ENOSPC: mpiio.ErrNoSpace, syscall.EDQUOT: mpiio.ErrQuota, syscall.EROFS: mpiio.ErrReadOnly, syscall.EIO: mpiio.ErrIO,
			syscall.EACCES: mpiio.ErrAccess, fs.ErrPermission: mpiio.ErrAccess, syscall.ETXTBSY: mpiio.ErrFileInUse, syscall.ELOOP: mpiio.ErrBadFile,
		} {
			c.disk.Reset()
			c.disk.Inject(faulty.Every(faulty.Open), faulty.Fail(cause))
			c.run(2, func(r *rank) {
				_, err := r.tryOpen("a", createMode, nil)
				r.ErrorIs(err, class)
				r.ErrorIs(err, cause)
			})
		}
	})
}

func TestRanksInDifferentCalls(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.interleave(f)
			for i, odd := range collectiveCalls {
				for j, usual := range collectiveCalls {
					if odd.kind != usual.kind && (i < 7 && j < 7 || (i+j)%4 == 0) {
						call := map[bool]collectiveCall{true: odd, false: usual}[r.id == (i+j)%3]
						r.ErrorIs(call.call(r.ctx, f), mpiio.ErrNotSame, "%s against %s", odd.name, usual.name)
					}
				}
			}
			r.holds("a", nil)
			r.stillWorks(f)
		})
	})
}

func TestRanksWithDifferentArguments(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			f, odd := r.open("a", createMode, nil), int64(r.id%2)
			r.interleave(f)
			r.ErrorIs(f.SetSize(r.ctx, 10+odd), mpiio.ErrNotSame)
			r.ErrorIs(f.Preallocate(r.ctx, 10+odd), mpiio.ErrNotSame)
			r.ErrorIs(f.SetAtomic(r.ctx, odd == 1), mpiio.ErrNotSame)
			r.fails(mpiio.ErrNotSame)(f.SeekShared(r.ctx, odd, io.SeekStart))
			r.fails(mpiio.ErrNotSame)(f.SeekShared(r.ctx, 1, int(odd)))
			r.False(f.Atomic())
			r.gives(0)(f.Size(r.ctx))
			r.stillWorks(f)
		})
	})
}

func TestOpenFailsOnOneRank(t *testing.T) {
	type attempt struct {
		open func(r *rank) (*mpiio.File, error)
		want error
	}
	attempts := map[string]attempt{
		"bad mode":       {func(r *rank) (*mpiio.File, error) { return r.tryOpen("a", mpiio.Create, nil) }, mpiio.ErrMode},
		"bad hint":       {func(r *rank) (*mpiio.File, error) { return r.tryOpen("a", createMode, mpiio.Hints{"cb_nodes": "x"}) }, mpiio.ErrHint},
		"other mode":     {func(r *rank) (*mpiio.File, error) { return r.tryOpen("a", mpiio.Create|mpiio.WriteOnly, nil) }, mpiio.ErrNotSame},
		"other name":     {func(r *rank) (*mpiio.File, error) { return r.tryOpen("b", createMode, nil) }, mpiio.ErrNotSame},
		"other location": {func(r *rank) (*mpiio.File, error) { return r.tryOpen("elsewhere/a", createMode, nil) }, mpiio.ErrNotSame},
		"cancelled": {func(r *rank) (*mpiio.File, error) {
			return mpiio.Open(ended(), r.comm, r.disk.Name(r.path("a")), createMode, nil)
		}, mpiio.ErrCanceled},
	}
	everywhere(t, func(c *cluster) {
		require.NoError(c.t, os.Mkdir(c.path("elsewhere"), 0o700))
		for name, odd := range attempts {
			for _, arrival := range [][]int{{0, 1, 2}, {2, 1, 0}} {
				c.run(3, func(r *rank) {
					var f *mpiio.File
					var err error
					r.inOrder(arrival, func() {
						if r.id == 0 {
							f, err = odd.open(r)
						} else {
							f, err = r.tryOpen("a", createMode, nil)
						}
					})
					if err == nil {
						r.fails(odd.want)(f.WriteAll(r.ctx, inner))
						r.ErrorIs(f.Sync(r.ctx), odd.want, name)
						err = f.Close(r.ctx)
					}
					r.ErrorIs(err, odd.want, name)

					f = r.open("a", createMode, nil)
					r.interleave(f)
					r.stillWorks(f)
				})
			}
		}
	})
}

func TestRankClosesWhileOthersGoOn(t *testing.T) {
	everywhere(t, func(c *cluster) {
		for closer := range 3 {
			c.run(3, func(r *rank) {
				f := r.open("a", createMode, nil)
				if r.id != closer {
					for _, call := range collectiveCalls {
						r.ErrorIs(call.call(r.ctx, f), mpiio.ErrNotSame, call.name)
					}
					r.gives(4)(f.WriteShared(r.ctx, inner))
				}
				err := f.Close(r.ctx)
				r.ErrorIs(err, mpiio.ErrNotSame)
				r.sameOnAll(err)
			})
		}
		c.run(3, func(r *rank) {
			f := r.open("a", createMode, mpiio.Hints{"collio_dispatch": "eager", "collio_eager_wait": "100us"})
			if r.id != 1 {
				r.gives(4)(f.WriteAll(r.ctx, inner))
			}
			r.ErrorIs(f.Close(r.ctx), mpiio.ErrNotSame)
		})
	})
}

func TestRankReturnsWithItsFileOpen(t *testing.T) {
	everywhere(t, func(c *cluster) {
		for deserter := range 3 {
			c.run(3, func(r *rank) {
				f := r.open("a", createMode, nil)
				if r.id != deserter {
					r.fails(mpiio.ErrNotSame)(f.WriteAll(r.ctx, inner))
					r.gives(4)(f.WriteShared(r.ctx, inner))
					r.ErrorIs(f.Close(r.ctx), mpiio.ErrNotSame)
				}
			})
		}
	})
}

// waitForADeserter has the ranks wait, in every way but through the file, for
// one that has returned with the file open.
func waitForADeserter(r *rank) {
	const deserter, want = 1, "rank 1 has already returned"
	f := r.open("a", createMode, nil)
	if r.id == deserter {
		return
	}
	r.ErrorContains(errorOf(transport.Recv(r.ctx, r.comm, deserter, 0, []byte{0})), want)
	r.ErrorContains(transport.Send(r.ctx, r.comm, deserter, 0, make([]byte, 1<<16)), want)
	r.ErrorContains(r.comm.Barrier(r.ctx), want)
	other := r.open("b", createMode, nil)
	r.ErrorContains(errorOf(other.WriteAll(r.ctx, inner)), "returned")
	r.Error(other.Close(r.ctx))
	r.close(f)
}

func TestWaitingForARankThatReturnedWithItsFileOpen(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(3, waitForADeserter)
		require.EqualError(c.t, c.try(2, func(r *rank) error {
			if r.open("a", createMode, nil); r.id == 1 {
				return nil
			}
			return errorOf(transport.Recv(r.ctx, r.comm, 1, 0, []byte{0}))
		}), "rank 0: receive from rank 1: rank 1 has already returned, so waiting for it would never end")
	})
}

func TestAFileLeftOpenThatCannotBeClosedFailsTheRun(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.disk.Inject(faulty.Every(faulty.Close), faulty.Fail(syscall.EDQUOT))
		err := c.try(3, func(r *rank) error { return errorOf(r.tryOpen("a", createMode, nil)) })
		require.ErrorIs(c.t, err, syscall.EDQUOT)
		require.ErrorContains(c.t, err, `/a" was left open, and closing it failed`)
	})
}

func TestFilesLeftOpenAreCompletedAndClosed(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.disk.Inject(faulty.Every(faulty.Write), faulty.Delay(grace/4))
		c.run(3, func(r *rank) {
			f := r.open("a", createMode, nil)
			r.open("scratch", createMode|mpiio.DeleteOnClose, nil)
			r.interleave(f)
			f.StartWriteAll(r.ctx, mpiio.Slice(r.dealt(0, 10)))
			f.StartWrite(r.ctx, mpiio.Slice(r.dealt(30, 10)))
		})
		require.Equal(c.t, counting(0, 60), built(os.ReadFile(c.path("a"))))
		require.NoFileExists(c.t, c.path("scratch"))
	})
}

func TestRankReturnsWithoutOpening(t *testing.T) {
	everywhere(t, func(c *cluster) {
		for deserter := range 3 {
			c.run(3, func(r *rank) {
				if r.id != deserter {
					f := r.open("a", createMode, nil)
					r.ErrorContains(errorOf(f.WriteAll(r.ctx, inner)), "returned")
					r.Error(f.Close(r.ctx))
				}
			})
		}
	})
}

func TestRankFailsWhileOthersWaitForIt(t *testing.T) {
	failure := errors.New("the solver diverged")
	everywhere(t, func(c *cluster) {
		for _, policy := range []string{"wait_all", "patient"} {
			for _, call := range collectiveCalls[5:10] {
				err := c.try(3, func(r *rank) error {
					f, err := r.tryOpen("a", createMode, mpiio.Hints{"collio_dispatch": policy})
					if err == nil {
						err = f.Sync(r.ctx)
					}
					if err != nil || r.id == 1 {
						return errors.Join(failure, err)
					}
					r.Error(call.call(context.Background(), f))
					return f.Close(r.ctx)
				})
				require.ErrorIs(c.t, err, failure)
			}
		}
	})
}
