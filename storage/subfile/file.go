package subfile

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"syscall"

	"github.com/collio/collio/storage"
)

const (
	// maxPieces bounds the pieces that a transfer is cut into at a time.
	maxPieces = 1 << 16
	// cachedSlabs is how many slabs the cache holds, within maxCache bytes: one
	// for each aggregator that shares the handle.
	cachedSlabs, maxCache = 8, 16 << 30
	stageSize             = 4 << 20
)

var (
	errHelper    = fmt.Errorf("%w: a helper only writes", errors.ErrUnsupported)
	errTooLarge  = fmt.Errorf("a subfiled array has at most 2^60 bytes: %w", syscall.EFBIG)
	errTooFine   = fmt.Errorf("a subfiled array has at most %d chunks; choose larger ones: %w", maxChunks, syscall.EFBIG)
	errNotHelper = fmt.Errorf("%w: only a helper gives receipts", fs.ErrInvalid)
)

// file is an open array.
type file struct {
	store            store
	traits           storage.Traits
	writable, helper bool

	// calls is shared by transfers, and held alone by whatever changes the rest
	// of this block or all the slots.
	calls            sync.RWMutex
	closed           bool
	layout           Layout
	grid             *grid
	generation       int64  // of the version beneath the changes
	base             []byte // its index; empty if there is none
	made, claimed    bool   // this handle made the directory, or an empty index
	swept, inDoubt   bool   // litter has been looked for; a new index may or may not be in place
	transit          chan struct{}
	writing, caching *arena
	cacheRooms       int

	mu       sync.Mutex // taken after a slot's
	slots    map[int64]*slot
	size     int64
	changed  bool
	replaced []ref     // files that the next version does without
	recent   list.List // of cached slots, the longest unused first
}

// load puts x in place of all that f has.
func (f *file) load(x *index, encoded []byte) {
	f.drop()
	f.layout, f.grid, f.generation, f.base, f.size = x.layout, newGrid(x.layout), x.generation, encoded, x.size
	f.slots = make(map[int64]*slot, len(x.entries))
	for _, e := range x.entries {
		f.slots[e.id] = &slot{id: e.id, stored: e.ref}
	}
	full := f.grid.full
	f.transit = make(chan struct{}, min(max(memoryBudget/full/2, 2), parallel))
	// However small chunks are, the rooms in memory are few enough to keep track of.
	budget := min(memoryBudget, full<<16)
	f.writing, f.caching = &arena{size: full, budget: budget}, &arena{size: full, budget: budget}
	f.cacheRooms = int(max(budget, min(f.grid.slab(), maxCache/cachedSlabs)*cachedSlabs) / full)
}

// drop frees the rooms of all chunks.
func (f *file) drop() {
	if f.writing == nil {
		return
	}
	for _, s := range f.slots {
		f.release(s)
	}
	f.writing.close()
	f.caching.close()
}

// describe sets the traits, given those of the storage beneath.
func (f *file) describe(beneath storage.Traits) {
	f.store.joint = beneath.Joint
	f.traits = storage.Traits{
		BlockSize: f.grid.slab(), StageSize: stageSize,
		// A hole as long as a chunk's row could hide a chunk that nobody wants.
		ReadGap:  min(f.grid.chunk[len(f.grid.chunk)-1]/2, 256),
		Readable: !f.helper, Joint: true, Private: beneath.Private, Tape: beneath.Tape, Modelled: beneath.Modelled,
		Stripable: beneath.Stripable,
	}
}

func (f *file) Traits() storage.Traits { return f.traits }

func fail(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

// need is what a call asks of a handle.
type need int

const (
	toWrite need = 1 << iota
	toOwn
	alone
)

// call runs do if the handle is fit for it.
func (f *file) call(ctx context.Context, op string, needs need, do func() error) (err error) {
	if needs&alone != 0 {
		f.calls.Lock()
		defer f.calls.Unlock()
	} else {
		f.calls.RLock()
		defer f.calls.RUnlock()
	}
	switch {
	case f.closed:
		err = fs.ErrClosed
	case needs&toWrite != 0 && !f.writable:
		err = syscall.EBADF
	case needs&toOwn != 0 && f.helper:
		err = errHelper
	default:
		if err = ctx.Err(); err == nil {
			err = do()
		}
	}
	return fail(op, f.store.name, err)
}

func (f *file) currentSize() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.size
}

// grow notes a change that makes the file at least size bytes long.
func (f *file) grow(size int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.size, f.changed = max(f.size, size), true
}

// slot returns the state of a chunk. One that is only read is not remembered.
func (f *file) slot(id int64, write bool) (*slot, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	s := f.slots[id]
	if s != nil {
		return s, nil
	}
	if s = (&slot{id: id}); write {
		if len(f.slots) >= maxChunks {
			return nil, errTooFine
		}
		f.slots[id] = s
	}
	return s, nil
}

// share is the part of a transfer that lies in one chunk.
type share struct {
	id     int64
	pieces []piece
}

// move carries out d up to its first byte at or past end, all chunks at once.
func (f *file) move(ctx context.Context, d storage.IOD, end int64, write bool) (moved int64, err error) {
	var shares []*share
	var bytes, pieces int64
	byID := map[int64]*share{}
	run := func() error {
		err := each(ctx, shares, func(ctx context.Context, sh *share) error {
			s, err := f.slot(sh.id, write)
			if err != nil {
				return err
			}
			s.mu.Lock()
			defer s.mu.Unlock()
			if write {
				return f.writeChunk(ctx, s, sh.pieces)
			}
			return f.readChunk(ctx, s, sh.pieces)
		})
		if clear(byID); err == nil {
			moved += bytes
		}
		shares, bytes, pieces = nil, 0, 0
		return err
	}
	var buffer []byte
	for _, e := range d.File {
		for offset := e.Offset; offset < min(e.End(), end); {
			for len(buffer) == 0 {
				buffer, d.Memory = d.Memory[0], d.Memory[1:]
			}
			id, at, n := f.grid.locate(offset)
			n = min(n, min(e.End(), end)-offset, int64(len(buffer)))
			sh := byID[id]
			if sh == nil {
				sh = &share{id: id}
				byID[id], shares = sh, append(shares, sh)
			}
			sh.pieces = append(sh.pieces, piece{at, buffer[:n]})
			if buffer, offset, bytes, pieces = buffer[n:], offset+n, bytes+n, pieces+1; pieces == maxPieces {
				if err := run(); err != nil {
					return moved, err
				}
			}
		}
		if e.Length > 0 && e.End() > end {
			break
		}
	}
	err = run()
	return moved, err
}

func (f *file) ReadList(ctx context.Context, d storage.IOD) (got storage.IOR, err error) {
	err = f.call(ctx, "read", toOwn, func() error {
		if _, err = d.Check(); err == nil {
			got.Moved, err = f.move(ctx, d, f.currentSize(), false)
		}
		return err
	})
	return got, err
}

func (f *file) WriteList(ctx context.Context, d storage.IOD) (got storage.IOR, err error) {
	err = f.call(ctx, "write", toWrite, func() error {
		if total, err := d.Check(); err != nil || total == 0 {
			return err
		}
		var end int64
		for _, e := range d.File {
			if e.Length > 0 {
				end = max(end, e.End())
			}
		}
		if end > maxSize {
			return errTooLarge
		}
		defer f.grow(end) // also after a failure, since no chunk may reach past the end
		got.Moved, err = f.move(ctx, d, end, true)
		return err
	})
	return got, err
}

func (f *file) Size(ctx context.Context) (size int64, err error) {
	err = f.call(ctx, "size", toOwn, func() error {
		size = f.currentSize()
		return nil
	})
	return size, err
}

func checkSize(size int64) error {
	switch {
	case size < 0:
		return fs.ErrInvalid
	case size > maxSize:
		return errTooLarge
	}
	return nil
}

// Truncate moves no data: the index says how much of a chunk's file still counts.
func (f *file) Truncate(ctx context.Context, size int64) error {
	return f.call(ctx, "truncate", toWrite|toOwn|alone, func() error {
		if err := checkSize(size); err != nil || size == f.size {
			return err
		}
		f.changed = true
		for id, s := range f.slots {
			if end := max(s.high, s.stored.valid); end > 0 && !f.grid.holds(size, id, end) {
				if err := f.cutChunk(s, f.grid.below(id, size)); err != nil {
					return err
				}
			}
			if s.held == nil && !s.stored.exists() {
				delete(f.slots, id)
			}
		}
		f.size = size
		return nil
	})
}

// Preallocate only grows the file: every write takes new space anyway.
func (f *file) Preallocate(ctx context.Context, size int64) error {
	return f.call(ctx, "preallocate", toWrite|toOwn, func() error {
		err := checkSize(size)
		if err == nil && size > f.currentSize() {
			f.grow(size)
		}
		return err
	})
}
