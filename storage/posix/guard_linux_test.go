package posix

import (
	"context"
	"errors"
	"io"
	"math"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

var readWrite = storage.Options{Read: true, Write: true, Create: true}

// pair returns two handles on one file, under two names, and a descriptor of
// another program's kind.
func pair(t *testing.T) (a, b *file, other *os.File) {
	dir := t.TempDir()
	a = open(t, dir+"/a", readWrite)
	require.NoError(t, os.Link(dir+"/a", dir+"/b"))
	other, err := os.OpenFile(dir+"/a", os.O_RDWR, 0)
	require.NoError(t, err)
	t.Cleanup(func() { other.Close() })
	return a, open(t, dir+"/b", readWrite), other
}

func lockAs(f *os.File, kind int16, start, length int64) error {
	return unix.FcntlFlock(f.Fd(), unix.F_SETLK, &unix.Flock_t{Type: kind, Start: start, Len: length})
}

// rewrite sieves the first MiB, which is worth a wait of so many microseconds.
func rewrite(t *testing.T, f *file, pieces int64, meanwhile func()) bool {
	done, err := f.Rewrite(t.Context(), storage.Patch{Image: make([]byte, mib), Pieces: pieces, Apply: func() error { meanwhile(); return nil }})
	require.NoError(t, err)
	return done
}

func writeByte(ctx context.Context, f *file, offset int64) error {
	_, err := f.WriteList(ctx, whole([]byte{'x'}, offset))
	return err
}

func takeLease(t *testing.T, f *file) {
	for leased := false; !leased; {
		require.NoError(t, writeByte(t.Context(), f, 1))
		if leased = f.guard.useLease(); leased {
			f.guard.leasing.RUnlock()
		}
	}
}

func TestARewriteKeepsOthersOutOfItsRangeAlone(t *testing.T) {
	a, b, other := pair(t)
	require.True(t, rewrite(t, a, 2, func() {
		for _, f := range []*file{a, b} {
			ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
			require.ErrorIs(t, writeByte(ctx, f, mib-1), context.DeadlineExceeded)
			cancel()
			require.NoError(t, writeByte(t.Context(), f, mib))
		}
		require.False(t, rewrite(t, b, 2, func() {}))
		require.ErrorIs(t, lockAs(other, unix.F_WRLCK, 5, 1), unix.EAGAIN)
	}))
	require.NoError(t, lockAs(other, unix.F_WRLCK, 0, wanted), "a lock was left behind")
	require.Eventually(t, func() bool { return lockAs(other, unix.F_WRLCK, 0, 0) == nil }, time.Minute, time.Millisecond)
}

func TestAnotherProgramsLockStopsRewritesButNoWrite(t *testing.T) {
	for _, length := range []int64{8, 0} {
		a, _, other := pair(t)
		require.NoError(t, lockAs(other, unix.F_WRLCK, 0, length))
		require.False(t, rewrite(t, a, 100, func() {}))
		for range 2 * fewWrites {
			require.NoError(t, writeByte(t.Context(), a, 0))
		}
		got, err := io.ReadAll(other)
		require.NoError(t, err)
		require.Equal(t, "x", string(got))
		require.NoError(t, lockAs(other, unix.F_UNLCK, 0, 0))
		require.True(t, rewrite(t, a, 100, func() {}))
	}
}

func TestAWriteUnderAWholeFileLockIsChecked(t *testing.T) {
	a, _, other := pair(t)
	require.NoError(t, lockAs(other, unix.F_WRLCK, 0, 0))
	undone := false
	a.writes = &calls{single: func(fd int, p []byte, offset int64) (int, error) {
		if !undone { // as by a rewrite in a moment when the lock was free
			undone, p = true, []byte{0}
		}
		return unix.Pwrite(fd, p, offset)
	}}
	require.NoError(t, writeByte(t.Context(), a, 0))
	got, err := io.ReadAll(other)
	require.NoError(t, err)
	require.Equal(t, "x", string(got))
}

func TestLeases(t *testing.T) {
	a, b, other := pair(t)
	synctest.Test(t, func(t *testing.T) {
		takeLease(t, b)
		require.NoError(t, lockAs(other, unix.F_WRLCK, 0, 8), "a lease is in the way of no record")
		require.NoError(t, lockAs(other, unix.F_UNLCK, 0, 0))
		time.Sleep(3 * b.guard.term())
		require.True(t, rewrite(t, a, 1, func() {}), "an idle handle keeps no lease")

		takeLease(t, b)
		require.False(t, rewrite(t, a, 2, func() {}), "two pieces are not worth a wait")
		var stop atomic.Bool
		var busy sync.WaitGroup
		busy.Go(func() {
			for ; !stop.Load(); time.Sleep(time.Millisecond) {
				assert.NoError(t, writeByte(t.Context(), b, 2*mib))
			}
		})
		require.True(t, rewrite(t, a, mib, func() {}), "a busy handle gives its lease up when asked")
		stop.Store(true)
		busy.Wait()
		require.NoError(t, errors.Join(a.Close(t.Context()), b.Close(t.Context())))
	})
}

func TestLockErrors(t *testing.T) {
	f := open(t, t.TempDir()+"/a", readWrite)
	require.NoError(t, writeByte(t.Context(), f, 0))
	f.guard.fd = -1
	require.ErrorContains(t, writeByte(t.Context(), f, 0), "a byte-range lock failed")
	_, err := f.Rewrite(t.Context(), storage.Patch{Image: make([]byte, 8)})
	require.ErrorIs(t, err, unix.EBADF)
}

func TestARewriteUnderTheProgramsOwnLock(t *testing.T) {
	a, _, other := pair(t)
	require.NoError(t, lockAs(other, unix.F_WRLCK, 0, mib))
	require.True(t, rewrite(t, a, 2, func() {}))
	require.NoError(t, lockAs(other, unix.F_WRLCK, 0, 0))
	require.False(t, rewrite(t, a, math.MaxInt64, func() {}))
}

func TestSyncEndsALease(t *testing.T) {
	a, _, other := pair(t)
	takeLease(t, a)
	require.NoError(t, a.Sync(t.Context()))
	require.NoError(t, lockAs(other, unix.F_WRLCK, 0, 0))
}

func TestWhereDirectWritesMustBeAligned(t *testing.T) {
	for _, c := range []struct {
		rules rules
		want  error
	}{
		{rules{costs: remoteCosts, cache: distrusted, locks: true}, nil},
		{rules{costs: remoteCosts, cache: distrusted, mayLock: true}, nil},
		{unknownRules(), unix.ENOLCK},
	} {
		f, _, other := pair(t)
		f.rules, f.hosts = &c.rules, 2
		f.guard.init(f.fd, &remoteCosts, true, c.rules.locks)
		f.writes = &calls{single: func(fd int, p []byte, offset int64) (int, error) {
			if !f.flushes.Load() {
				return 0, unix.EINVAL
			}
			return unix.Pwrite(fd, p, offset)
		}}
		require.ErrorIs(t, writeByte(t.Context(), f, 1), c.want)
		got, err := io.ReadAll(other)
		require.NoError(t, err)
		require.Equal(t, c.want == nil, string(got) == "\x00x")
	}
}
