package posix

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

const (
	// maxVector is IOV_MAX on Linux and macOS.
	maxVector = 1024
	// maxBytes is the most that Linux moves in one call. macOS refuses, and
	// does not shorten, a call for more than 2^31-1.
	maxBytes = 2_147_479_552
)

// errStalled is a call that moved nothing: for a read, the end of the file.
var errStalled = fmt.Errorf("the system accepted no bytes: %w", io.ErrShortWrite)

// calls is the system calls for one direction. Tests supply unruly ones.
type calls struct {
	single func(fd int, p []byte, offset int64) (int, error)
	vector func(fd int, v []unix.Iovec, offset int64) (int, error)
}

var (
	readCalls  = calls{single: unix.Pread, vector: preadv}
	writeCalls = calls{single: unix.Pwrite, vector: pwritev}

	vectors = sync.Pool{New: func() any { return new([maxVector]unix.Iovec) }}
)

// transfer carries out a checked descriptor and returns the bytes moved.
func (c *calls) transfer(ctx context.Context, fd int, d storage.IOD) (moved int64, err error) {
	return c.transferFrom(ctx, fd, cursor{rest: d.Memory}, d.File)
}

func (c *calls) transferFrom(ctx context.Context, fd int, memory cursor, extents []storage.Extent) (moved int64, err error) {
	for len(extents) > 0 {
		var run storage.Extent
		run, extents = join(extents)
		for run.Length > 0 {
			n, err := c.once(fd, &memory, run.Offset, int(min(run.Length, maxBytes)))
			switch {
			case err == nil && n == 0:
				return moved, errStalled
			case err == nil:
				memory.skip(n)
				moved += int64(n)
				run.Offset += int64(n)
				run.Length -= int64(n)
			case !errors.Is(err, unix.EINTR):
				return moved, err
			}
			if run.Length > 0 || len(extents) > 0 {
				if err := ctx.Err(); err != nil {
					return moved, err
				}
			}
		}
	}
	return moved, nil
}

// join takes from extents the longest prefix that is one run in the file.
func join(extents []storage.Extent) (run storage.Extent, rest []storage.Extent) {
	for i, e := range extents {
		switch {
		case run.Length == 0:
			run = e
		case e.Offset == run.End() || e.Length == 0:
			run.Length += e.Length
		default:
			return run, extents[i:]
		}
	}
	return run, nil
}

// once makes one system call for at most limit bytes, which memory must hold.
func (c *calls) once(fd int, memory *cursor, offset int64, limit int) (int, error) {
	first := memory.head()
	if len(first) >= limit || c.vector == nil {
		return c.single(fd, first[:min(len(first), limit)], offset)
	}
	array := vectors.Get().(*[maxVector]unix.Iovec)
	v := array[:0]
	for ahead := *memory; limit > 0 && len(v) < maxVector; {
		b := ahead.head()
		n := min(len(b), limit)
		v = append(v, unix.Iovec{Base: &b[0]})
		v[len(v)-1].SetLen(n)
		ahead.skip(n)
		limit -= n
	}
	n, err := c.vector(fd, v, offset)
	clear(v) // the pool must not keep the caller's buffers alive
	vectors.Put(array)
	return n, err
}

// cursor is a position in a list of buffers.
type cursor struct {
	current []byte
	rest    [][]byte
}

// head returns the next bytes that are contiguous. There must be some.
func (c *cursor) head() []byte {
	for len(c.current) == 0 {
		c.current, c.rest = c.rest[0], c.rest[1:]
	}
	return c.current
}

func (c *cursor) skip(n int) {
	for n > 0 {
		step := min(n, len(c.head()))
		c.current = c.current[step:]
		n -= step
	}
}
