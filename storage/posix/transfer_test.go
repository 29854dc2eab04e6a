package posix

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/storagetest"
)

// unruly is the posix driver on a kernel that is often interrupted, and seldom
// moves all that it is asked to.
type unruly struct{ driver }

func init() { storage.Register("unruly", unruly{}) }

func (u unruly) Open(ctx context.Context, path string, o storage.Options) (storage.File, error) {
	f, err := u.driver.Open(ctx, path, o)
	if err == nil {
		f.(*file).reads, f.(*file).writes = shorten(readCalls), shorten(writeCalls)
	}
	return f, err
}

func shorten(inner calls) *calls {
	interrupted := make(chan bool, 1)
	interrupt := func() bool { // every other call
		select {
		case interrupted <- true:
			return true
		case <-interrupted:
			return false
		}
	}
	part := func(n int, offset int64) int { return 1 + rand.New(rand.NewPCG(uint64(n), uint64(offset))).IntN(n) }
	return &calls{
		single: func(fd int, p []byte, offset int64) (int, error) {
			if interrupt() {
				return -1, unix.EINTR
			}
			return inner.single(fd, p[:part(len(p), offset)], offset)
		},
		vector: func(fd int, v []unix.Iovec, offset int64) (int, error) {
			if interrupt() {
				return -1, unix.EINTR
			}
			v = slices.Clone(v[:part(len(v), offset)])
			last := &v[len(v)-1]
			last.SetLen(part(int(last.Len), offset))
			return inner.vector(fd, v, offset)
		},
	}
}

func TestShortAndInterruptedCallsAreResumed(t *testing.T) {
	storagetest.Run(t, func(t *testing.T) string { return "unruly://" + t.TempDir() + "/" })
}

// pretend returns calls that touch no memory and leave the outcome to answer.
func pretend(answer func(e storage.Extent, buffers int) (int, error)) *calls {
	return &calls{
		single: func(_ int, p []byte, offset int64) (int, error) {
			return answer(storage.Extent{Offset: offset, Length: int64(len(p))}, 1)
		},
		vector: func(_ int, v []unix.Iovec, offset int64) (int, error) {
			e := storage.Extent{Offset: offset}
			for _, b := range v {
				e.Length += int64(b.Len)
			}
			return answer(e, len(v))
		},
	}
}

func TestAdjacentExtentsShareACall(t *testing.T) {
	var got []storage.Extent
	c := pretend(func(e storage.Extent, _ int) (int, error) {
		got = append(got, e)
		return int(e.Length), nil
	})
	_, err := c.transfer(t.Context(), 0, storage.IOD{Memory: [][]byte{make([]byte, 9)}, File: []storage.Extent{
		{Offset: 70}, {Offset: 10, Length: 2}, {Offset: 99}, {Offset: 12, Length: 3}, {Offset: 0, Length: 4},
	}})
	require.NoError(t, err)
	require.Equal(t, []storage.Extent{{Offset: 10, Length: 5}, {Offset: 0, Length: 4}}, got)
}

func TestCallsStayWithinTheKernelsLimits(t *testing.T) {
	for _, each := range []int{1 << 20, 3 << 20} { // IOV_MAX binds first, then the byte limit
		d := storage.IOD{Memory: slices.Repeat([][]byte{make([]byte, each)}, 5000), File: []storage.Extent{{Length: 5000 * int64(each)}}}
		var next int64
		c := pretend(func(e storage.Extent, buffers int) (int, error) {
			require.LessOrEqual(t, buffers, 1024)
			require.LessOrEqual(t, e.Length, int64(2_147_479_552))
			require.Equal(t, next, e.Offset)
			next = e.End()
			return int(e.Length), nil
		})
		moved, err := c.transfer(t.Context(), 0, d)
		require.NoError(t, err)
		require.Equal(t, d.File[0].Length, moved)
		require.Equal(t, moved, next)
	}
}

func TestFailureKeepsThePrefix(t *testing.T) {
	for _, c := range []struct{ answer, want error }{{unix.EDQUOT, unix.EDQUOT}, {nil, io.ErrShortWrite}, {unix.EINTR, context.Canceled}} {
		ctx, cancel := context.WithCancel(t.Context())
		f := scratch(t)
		f.writes = pretend(func(e storage.Extent, _ int) (int, error) {
			if e.Offset == 0 {
				return 3, nil
			}
			cancel()
			return 0, c.answer
		})
		got, err := f.WriteList(ctx, whole(make([]byte, 10), 0))
		require.ErrorIs(t, err, c.want)
		require.EqualValues(t, 3, got.Moved)
		cancel()
	}
}

func TestTransfersDoNotAllocate(t *testing.T) {
	f, ctx, data := scratch(t), t.Context(), make([]byte, 4096)
	single := whole(data, 0)
	for _, d := range []storage.IOD{single, {Memory: slices.Collect(slices.Chunk(data, 64)), File: single.File}} {
		var err error
		// The average is rounded down, which hides the race detector's emptying of pools.
		require.Zero(t, testing.AllocsPerRun(100, func() { _, err = f.WriteList(ctx, d) }))
		require.NoError(t, err)
		require.Zero(t, testing.AllocsPerRun(100, func() { _, err = f.ReadList(ctx, d) }))
		require.NoError(t, err)
	}
}

// BenchmarkCall gives the cost of a call and of a byte, whose ratio is the gap in Traits.
func BenchmarkCall(b *testing.B) {
	const span = 32 << 20
	f := scratch(b)
	_, err := f.WriteList(b.Context(), whole(bytes.Repeat([]byte{1}, span), 0))
	require.NoError(b, err)
	for name, call := range map[string]func(context.Context, storage.IOD) (storage.IOR, error){"read": f.ReadList, "write": f.WriteList} {
		for _, size := range []int64{8, 1 << 20} {
			b.Run(fmt.Sprint(name, "/", size), func(b *testing.B) {
				d, ctx := whole(make([]byte, size), 0), b.Context()
				b.SetBytes(size)
				for b.Loop() {
					if _, err := call(ctx, d); err != nil {
						b.Fatal(err)
					}
					d.File[0].Offset = (d.File[0].Offset + max(size, 4096)) % span
				}
			})
		}
	}
}

// BenchmarkReserve writes a new file with and without fallocate.
func BenchmarkReserve(b *testing.B) {
	for _, size := range []int64{64 << 10, 256 << 10, 1 << 20, 32 << 20} {
		for _, reserving := range []bool{false, true} {
			b.Run(fmt.Sprint(size, "/", reserving), func(b *testing.B) {
				path, d := b.TempDir()+"/a", whole(bytes.Repeat([]byte{1}, int(size)), 0)
				b.SetBytes(size)
				for b.Loop() {
					b.StopTimer()
					f := open(b, path, creating)
					require.NoError(b, os.Remove(path))
					b.StartTimer()
					if reserving {
						_ = reserve(f.fd, d.File[0]) // a file system may lack it
					}
					_, err := f.WriteList(b.Context(), d)
					b.StopTimer()
					require.NoError(b, err)
					require.NoError(b, f.Close(b.Context()))
					b.StartTimer()
				}
			})
		}
	}
}
