package posix

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// This file moves data on a file system whose cache cannot be trusted.

// lanes is how many requests of one list are with the server at once. Without a
// cache, each extent would otherwise wait for the one before.
const lanes = 8

// errMustFlush has a write let go of its locks, and start again with moveFlushing.
var errMustFlush = errors.New("this file system wants direct transfers to be aligned")

func (f *file) moveUncached(ctx context.Context, c *calls, d storage.IOD, write bool) (int64, error) {
	if !f.flushes.Load() {
		moved, err := c.transferInLanes(ctx, f.fd, d)
		if !errors.Is(err, unix.EINVAL) {
			return moved, err
		}
		f.flushes.Store(true)
	}
	if write {
		return 0, errMustFlush
	}
	return f.moveFlushing(ctx, c, d, false)
}

// moveFlushing goes through the cache, and leaves nothing there. The host may
// write whole pages, so no other writer may be in them meanwhile.
func (f *file) moveFlushing(ctx context.Context, c *calls, d storage.IOD, write bool) (moved int64, err error) {
	if err := setFlags(f.fd, 0); err != nil {
		return 0, err
	}
	pages := wholePages(hull(d.File))
	if write {
		defer f.noteChange()
		failed := errNoLocks
		if f.rules.locks || f.rules.mayLock || f.hosts <= 1 {
			failed = f.guard.takePages(ctx, pages)
		}
		switch {
		case failed == nil:
			defer func() { err = cmp.Or(err, f.guard.givePages(pages)) }()
		case !errors.Is(failed, errNoLocks) && !errors.Is(failed, unix.ENOLCK):
			return 0, failed
		case f.hosts > 1:
			return 0, fmt.Errorf("this file system has neither direct I/O nor locks, so hosts that write to one file could erase "+
				"each other's data; mount it with locks, or use one host: %w", unix.ENOLCK)
		}
	}
	if err := retry(func() error { return evict(f.fd, pages) }); err != nil {
		return 0, err
	}
	if moved, err = c.transfer(ctx, f.fd, d); write {
		err = cmp.Or(err, retry(func() error { return flush(f.fd) }))
	}
	return moved, err
}

func wholePages(e storage.Extent) storage.Extent {
	page := int64(os.Getpagesize())
	lo, hi := e.Offset/page*page, min(e.End(), shadowed)
	return storage.Extent{Offset: lo, Length: max((hi+page-1)/page*page-lo, page)}
}

// transferInLanes is transfer with several system calls at once, if the list
// has several runs and they ascend.
func (c *calls) transferInLanes(ctx context.Context, fd int, d storage.IOD) (moved int64, err error) {
	if _, rest := join(d.File); len(rest) == 0 || !ascend(d.File) {
		return c.transfer(ctx, fd, d)
	}
	var results [lanes]struct {
		moved int64
		err   error
	}
	var running sync.WaitGroup
	memory, lane := cursor{rest: d.Memory}, 0
	for extents := range slices.Chunk(d.File, (len(d.File)+lanes-1)/lanes) {
		r, start := &results[lane], memory
		running.Go(func() { r.moved, r.err = c.transferFrom(ctx, fd, start, extents) })
		for _, e := range extents {
			memory.skip(int(e.Length))
		}
		lane++
	}
	running.Wait()
	for _, r := range results {
		if moved += r.moved; r.err != nil {
			return moved, r.err
		}
	}
	return moved, nil
}

func ascend(extents []storage.Extent) bool {
	for i := 1; i < len(extents); i++ {
		if extents[i].Offset < extents[i-1].End() {
			return false
		}
	}
	return true
}

// upTo cuts a list short at its first byte that lies at or after size.
func upTo(extents []storage.Extent, size int64) []storage.Extent {
	for i, e := range extents {
		if e.Length > 0 && e.End() > size {
			return append(extents[:i:i], storage.Extent{Offset: e.Offset, Length: max(size-e.Offset, 0)})
		}
	}
	return extents
}

// offsetOf returns where in the file a list has its nth byte, which it must have.
func offsetOf(extents []storage.Extent, n int64) int64 {
	for ; n >= extents[0].Length; extents = extents[1:] {
		n -= extents[0].Length
	}
	return extents[0].Offset + n
}

// hull returns the smallest extent that holds all the bytes of a list.
func hull(extents []storage.Extent) (h storage.Extent) {
	for _, e := range extents {
		if h.Length == 0 {
			h = e
		} else if e.Length > 0 {
			lo := min(h.Offset, e.Offset)
			h = storage.Extent{Offset: lo, Length: max(h.End(), e.End()) - lo}
		}
	}
	return h
}
