package mpiio_test

import (
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

func TestEveryMixOfModes(t *testing.T) {
	onGoroutines(t).run(2, func(r *rank) {
		for mode := range mpiio.Append<<1 + 1 {
			has := func(bits mpiio.Mode) bool { return mode&bits != 0 }
			access := mode & (mpiio.ReadOnly | mpiio.ReadWrite | mpiio.WriteOnly)
			legal := access != 0 && access&(access-1) == 0 && mode < mpiio.Append<<1 &&
				(!has(mpiio.ReadOnly) || !has(mpiio.Create|mpiio.Exclusive)) && (!has(mpiio.ReadWrite) || !has(mpiio.Sequential))
			for _, exists := range []bool{false, true} {
				name := fmt.Sprint(uint(mode), exists)
				var want error
				switch {
				case !legal:
					want = mpiio.ErrMode
				case exists && has(mpiio.Create) && has(mpiio.Exclusive):
					want = mpiio.ErrFileExists
				case !exists && !has(mpiio.Create):
					want = mpiio.ErrNoSuchFile
				}
				if exists && legal {
					r.put(name, []byte("old"))
				}
				f, err := r.tryOpen(name, mode, nil)
				if r.ErrorIs(err, want, "%v", mode); err != nil {
					continue
				}
				r.Equal(mode, f.Mode())
				r.gives(map[bool]int64{true: 3}[exists])(f.Size(r.ctx)) // opening never truncates
				r.close(f)
				_, err = os.Stat(r.path(name))
				r.Equal(has(mpiio.DeleteOnClose), err != nil, "%v", mode)
			}
		}
	})
}

func TestModeSpellsItselfOut(t *testing.T) {
	require.Equal(t, "WriteOnly|Create|Append", (mpiio.Append | mpiio.Create | mpiio.WriteOnly).String())
}

func TestAppendStartsBothPointersAtTheEnd(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		written := make(chan struct{})
		c.run(2, func(r *rank) {
			r.put("a", []byte("old"))
			if r.id == 1 {
				r.await(written) // what counts is the size before any rank wrote
			}
			f := r.open("a", mpiio.WriteOnly|mpiio.Append, nil)
			r.gives(3)(f.Position())
			r.gives(1)(f.WriteShared(r.ctx, mpiio.Slice([]byte{'0' + byte(r.id)})))
			if r.id == 0 {
				r.gives(1)(f.WriteAt(r.ctx, 0, mpiio.Slice([]byte("O"))))
				close(written)
			}
			r.close(f)
			r.holds("a", []byte("Old01"))
		})
	})
}

func TestSequentialFile(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(2, func(r *rank) {
			f := r.open("a", mpiio.Create|mpiio.WriteOnly|mpiio.Sequential, nil)
			r.gives(2)(f.WriteShared(r.ctx, mpiio.Slice([]byte("hi"))))
			r.ErrorIs(f.SetView(r.ctx, mpiio.View{}), mpiio.ErrArgument)
			r.view(f, mpiio.CurrentDisplacement, chunkmap.Int32)
			r.EqualValues(4, f.View().Displacement)
			r.gives(4)(f.WriteOrdered(r.ctx, mpiio.Slice([]int32{int32(r.id)})))
			for _, err := range []error{
				errorOf(f.Write(r.ctx, mpiio.Buffer{})), errorOf(f.WriteAtAll(r.ctx, 0, mpiio.Buffer{})),
				errorOf(f.Seek(r.ctx, 0, io.SeekStart)), errorOf(f.Position()),
				errorOf(f.SeekShared(r.ctx, 0, io.SeekStart)), errorOf(f.SharedPosition(r.ctx)),
				f.SetSize(r.ctx, 0), f.Preallocate(r.ctx, 100),
			} {
				r.ErrorIs(err, mpiio.ErrUnsupportedOperation)
			}
			r.close(f)
			r.holds("a", append([]byte("hihi"), native(0, 1)...))
		})
	})
}

func TestDelete(t *testing.T) {
	path := onGoroutines(t).path("a")
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	require.NoError(t, mpiio.Delete(t.Context(), path, nil))
	require.NoFileExists(t, path)
	err := mpiio.Delete(t.Context(), path, nil)
	require.ErrorIs(t, err, mpiio.ErrNoSuchFile)
	require.ErrorIs(t, err, fs.ErrNotExist)
	require.ErrorIs(t, mpiio.Delete(t.Context(), "", nil), mpiio.ErrBadFile)

	require.NoError(t, os.Mkdir(path, 0o700))
	require.Error(t, mpiio.Delete(t.Context(), path, nil))
	require.DirExists(t, path)
}

func TestSizes(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			r.put("a", []byte("abcdef"))
			f := r.open("a", mpiio.ReadWrite|mpiio.Append, nil)
			r.NoError(f.SetSize(r.ctx, 2))
			r.gives(2)(f.Size(r.ctx))
			r.NoError(f.Preallocate(r.ctx, 1))
			r.gives(2)(f.Size(r.ctx))
			r.NoError(f.Preallocate(r.ctx, 3))
			r.gives(3)(f.Size(r.ctx))
			r.NoError(f.SetSize(r.ctx, 4))
			r.gives(6)(f.Position())
			r.gives(6)(f.SharedPosition(r.ctx))
			r.ErrorIs(f.SetSize(r.ctx, -1), mpiio.ErrArgument)
			r.ErrorIs(f.Preallocate(r.ctx, -1), mpiio.ErrArgument)
			r.close(f)
			r.holds("a", []byte("ab\x00\x00"))
			r.Equal(2, r.disk.Count(faulty.Truncate), "one for each call, not for each rank")
		})
	})
}

func TestSyncFollowsAllRanksWrites(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		c.run(3, func(r *rank) {
			f := r.open("a", createMode, nil)
			time.Sleep(time.Duration(r.id) * grace / 4)
			r.gives(4)(f.WriteAt(r.ctx, 4*int64(r.id), mpiio.Slice([]int32{1})))
			r.NoError(f.Sync(r.ctx))
			calls := r.disk.Calls(faulty.Write, faulty.Sync)
			r.Greater(len(calls), 3)
			for i, call := range calls {
				r.Equal(i >= 3, call.Op == faulty.Sync)
			}
			r.close(f)
		})
	})
}

func TestAnyNameThatTheFileSystemAccepts(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.Mkdir("odd:", 0o700))
	for _, l := range layouts[:2] {
		newCluster(t, l, ".").run(2, func(r *rank) {
			for _, name := range []string{
				"ufs:a", "12:30:00.bin", "mem:a", "odd://a", " spaces ", "new\nline", "-dash", "%41?x=1#y", "数据", "*", strings.Repeat("n", 255),
			} {
				f, err := mpiio.Open(r.ctx, r.comm, name, createMode, nil)
				r.NoError(err)
				r.Equal(name, f.Name())
				r.gives(4)(f.WriteOrdered(r.ctx, mpiio.Slice([]int32{int32(r.id)})))
				r.close(f)
				r.holds(name, native(0, 1))
				r.once(func() { r.NoError(mpiio.Delete(r.ctx, name, nil)) })
			}
			for _, name := range []string{"", "a\x00b", strings.Repeat("n", 256), strings.Repeat("n/", 1<<20), "odd:"} {
				_, err := mpiio.Open(r.ctx, r.comm, name, createMode, nil)
				r.ErrorIs(err, mpiio.ErrBadFile)
				r.Less(len(err.Error()), 4<<10)
			}
		})
	}
	left, err := os.ReadDir(".")
	require.NoError(t, err)
	require.Len(t, left, 1)
}

func TestMemoryFilesNeedOneProcess(t *testing.T) {
	for i, want := range []error{nil, mpiio.ErrUnsupportedOperation} {
		newCluster(t, layouts[i], "").run(2, func(r *rank) {
			f, err := mpiio.Open(r.ctx, r.comm, "mem://"+t.Name(), createMode|mpiio.DeleteOnClose, nil)
			if r.ErrorIs(err, want); err == nil {
				r.gives(4)(f.WriteOrdered(r.ctx, mpiio.Slice([]int32{1})))
				r.gives(8)(f.Size(r.ctx))
				r.close(f)
			}
		})
	}
}

func TestManyFilesOnManyCommunicators(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(6, func(r *rank) {
			var checks []func()
			for groups := 1; groups <= 6; groups++ {
				part := r.within(r.id%groups, -r.id)
				for i := range 3 {
					name := fmt.Sprint(groups, "-", r.id%groups, "-", i)
					f := part.open(name, createMode, nil)
					r.Equal(part.comm, f.Comm())
					part.interleave(f)
					request := f.StartWriteAll(r.ctx, mpiio.Slice(part.dealt(i, 50)))
					checks = append(checks, func() {
						r.gives(200)(request.Wait(r.ctx))
						r.close(f)
						part.holds(name, counting(i, 50*part.size))
					})
				}
			}
			for _, check := range checks {
				check()
			}
		})
	})
}

func TestOpenWaitsForNobodyAndCreatesOnce(t *testing.T) {
	everywhere(t, func(c *cluster) {
		c.run(5, func(r *rank) {
			// Each rank opens, and uses the file, before the next one starts to.
			if r.id < r.size-1 {
				r.NoError(errorOf(transport.Recv(r.ctx, r.comm, r.id+1, 0, []byte{})))
			}
			f := r.open("a", createMode|mpiio.Exclusive, nil)
			r.gives(4)(f.WriteShared(r.ctx, mpiio.Slice([]int32{int32(r.id)})))
			if r.id > 0 {
				r.NoError(transport.Send(r.ctx, r.comm, r.id-1, 0, []byte{}))
			}
			r.close(f)
			r.holds("a", native(4, 3, 2, 1, 0))
		})
		opens := c.disk.Calls(faulty.Open)
		for i, call := range opens {
			require.Equal(c.t, i == 0, call.Options.Create)
		}
		// A process needs a handle of its own; goroutines share one.
		require.Len(c.t, opens, map[bool]int{true: 1, false: 5}[c.name == "goroutines"])
	})
}

func TestCloseWaitsForAll(t *testing.T) {
	onBothKinds(t, func(c *cluster) {
		var late atomic.Bool
		c.run(3, func(r *rank) {
			f := r.open("a", createMode|mpiio.DeleteOnClose, nil)
			if r.id == 2 {
				time.Sleep(grace)
				r.FileExists(r.path("a"))
				late.Store(true)
			}
			r.close(f)
			r.True(late.Load())
			r.NoFileExists(r.path("a"))
			r.Zero(r.disk.OpenFiles())
		})
	})
}

func TestClosedFileRefusesEverything(t *testing.T) {
	onGoroutines(t).run(2, func(r *rank) {
		f := r.open("a", createMode, nil)
		r.close(f)
		for _, form := range accessForms {
			r.fails(mpiio.ErrFile)(form.do(r.ctx, f, 0, mpiio.Slice([]byte{1})))
		}
		for _, c := range collectiveCalls {
			r.ErrorIs(c.call(r.ctx, f), mpiio.ErrFile, c.name)
		}
		r.fails(mpiio.ErrFile)(f.Size(r.ctx))
		r.fails(mpiio.ErrFile)(f.Seek(r.ctx, 0, io.SeekStart))
		r.fails(mpiio.ErrFile)(f.Position())
		r.fails(mpiio.ErrFile)(f.SharedPosition(r.ctx))
		r.fails(mpiio.ErrFile)(f.ByteOffset(0))
		r.fails(mpiio.ErrFile)(f.TypeExtent(chunkmap.Byte))
		r.ErrorIs(f.Close(r.ctx), mpiio.ErrFile)
	})
}

func TestOpenNeedsACommunicator(t *testing.T) {
	_, err := mpiio.Open(context.Background(), transport.Comm{}, "mem://a", createMode, nil)
	require.ErrorIs(t, err, mpiio.ErrArgument)
}
