package superfile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"
	"syscall"

	"github.com/collio/collio/storage"
)

const (
	// maxInMemory bounds a member that is written as a file, or is compressed.
	maxInMemory = 1 << 30
	// maxSmall is the size up to which the first read fetches a whole member.
	maxSmall = 4 << 20
)

var errOvertaken = fmt.Errorf("another writer has replaced the member since it was opened or synced, so these changes are not published: %w", syscall.ESTALE)

var errTooLarge = fmt.Errorf("a member that is written as a file, or is compressed, may have %d MiB: keep it outside the archive: %w", maxInMemory>>20, syscall.EFBIG)

// file is an open member: a reader, the owner of a next version, or its helper.
type file struct {
	driver
	options storage.Options
	backend storage.Traits // of the archive, if it existed at the open

	mu     sync.Mutex
	member string
	closed bool
	source *Archive
	entry  *entry // in source; nil if the member is new
	// data is the whole content if loaded. changed means that it is not in the
	// archive yet, and fresh that no version of it has ever been.
	data                   []byte
	loaded, changed, fresh bool
	receipts               [][]byte // a helper's
}

func (f *file) Traits() storage.Traits {
	return storage.Traits{
		BlockSize: 4 << 10, StageSize: maxSmall, ReadGap: 256 << 10, WriteGap: 256,
		Readable: !f.helper(), Joint: true, Tape: f.backend.Tape, Modelled: f.backend.Modelled,
	}
}

func (f *file) helper() bool { return f.options.Ticket != nil }

// do makes a call with mu held, if the handle allows it.
func (f *file) do(ctx context.Context, op string, allowed bool, call func() error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := ctx.Err()
	switch {
	case f.closed:
		err = fs.ErrClosed
	case !allowed:
		err = syscall.EBADF
	case err == nil:
		err = call()
	}
	return f.fail(op, err)
}

func (f *file) fail(op string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: f.archive + "/" + f.member, Err: err}
}

func (f *file) size() int64 {
	if f.loaded {
		return int64(len(f.data))
	}
	return f.entry.Size
}

func (f *file) load(ctx context.Context) (err error) {
	if f.loaded {
		return nil
	}
	if f.entry.Size > maxInMemory {
		return errTooLarge
	}
	err = f.despiteAppends(ctx, func() (err error) {
		f.data, err = f.source.readAll(ctx, f.entry)
		return err
	})
	if f.loaded = err == nil; !f.loaded {
		f.data = nil
	}
	return err
}

// despiteAppends repeats a read that failed because the archive is a joint file
// and has a new version, as long as the member is the same in that.
func (f *file) despiteAppends(ctx context.Context, read func() error) error {
	for try := 1; ; try++ {
		err := read()
		if !errors.Is(err, syscall.ESTALE) || try == maxTries {
			return err
		}
		a, failed := Open(ctx, f.archive, Options{})
		if failed != nil {
			return err
		}
		e := a.index.byName[f.member]
		if !a.plain || !f.entry.same(e) {
			a.Close(ctx)
			return err
		}
		f.release(ctx)
		f.source, f.entry = a, e
	}
}

// eachPiece calls move for each piece of d that is contiguous on both sides,
// until it returns false. d has been checked.
func eachPiece(d storage.IOD, move func(p []byte, offset int64) bool) {
	var buffer []byte
	for _, e := range d.File {
		for offset := e.Offset; offset < e.End(); {
			for len(buffer) == 0 {
				buffer, d.Memory = d.Memory[0], d.Memory[1:]
			}
			n := min(int64(len(buffer)), e.End()-offset)
			if !move(buffer[:n], offset) {
				return
			}
			buffer, offset = buffer[n:], offset+n
		}
	}
}

func (f *file) ReadList(ctx context.Context, d storage.IOD) (got storage.IOR, err error) {
	err = f.do(ctx, "read", !f.helper(), func() error {
		if _, err := d.Check(); err != nil {
			return err
		}
		if !f.loaded && (f.entry.Size <= maxSmall || f.entry.zipped != nil) {
			if err := f.load(ctx); err != nil {
				return err
			}
		}
		var direct storage.IOD
		eachPiece(d, func(p []byte, offset int64) bool {
			n := min(int64(len(p)), max(f.size()-offset, 0))
			if got.Moved += n; n > 0 && f.loaded {
				copy(p, f.data[offset:])
			} else if n > 0 && f.source.file == nil {
				copy(p[:n], f.source.data[f.entry.offset+offset:])
			} else if n > 0 {
				direct.Memory = append(direct.Memory, p[:n])
				direct.File = append(direct.File, storage.Extent{Offset: offset, Length: n})
			}
			return n == int64(len(p))
		})
		if direct.File == nil {
			return nil
		}
		want, origin := got, int64(0)
		return f.despiteAppends(ctx, func() (err error) {
			for i := range direct.File {
				direct.File[i].Offset += f.entry.offset - origin
			}
			origin = f.entry.offset
			if got, err = f.source.file.ReadList(ctx, direct); err == nil && got != want {
				return cutShort(io.ErrUnexpectedEOF)
			}
			return err
		})
	})
	return got, err
}

func (f *file) WriteList(ctx context.Context, d storage.IOD) (got storage.IOR, err error) {
	err = f.do(ctx, "write", f.options.Write, func() error {
		total, err := d.Check()
		if err == nil {
			err = f.write(ctx, d)
		}
		if err == nil {
			got.Moved = total
		}
		return err
	})
	return got, err
}

func (f *file) write(ctx context.Context, d storage.IOD) error {
	var end int64
	for _, e := range d.File {
		if e.Length > 0 {
			end = max(end, e.End())
		}
	}
	switch {
	case end == 0:
		return nil
	case end > maxInMemory:
		return errTooLarge
	case f.helper():
		eachPiece(d, f.note)
		return nil
	}
	if err := f.resize(ctx, max(end, f.size())); err != nil {
		return err
	}
	eachPiece(d, func(p []byte, offset int64) bool { return copy(f.data[offset:], p) > 0 })
	return nil
}

// resize starts or goes on with a next version, of the given size.
func (f *file) resize(ctx context.Context, size int64) error {
	switch {
	case size < 0:
		return fs.ErrInvalid
	case size > maxInMemory:
		return errTooLarge
	case size > 0:
		if err := f.load(ctx); err != nil {
			return err
		}
	}
	kept := min(size, int64(len(f.data)))
	f.data = append(f.data[:kept], make([]byte, size-kept)...)
	f.loaded, f.changed = true, true
	return nil
}

func (f *file) Size(ctx context.Context) (size int64, err error) {
	err = f.do(ctx, "size", !f.helper(), func() error {
		size = f.size()
		return nil
	})
	return size, err
}

func (f *file) Truncate(ctx context.Context, size int64) error {
	return f.do(ctx, "truncate", f.options.Write && !f.helper(), func() error { return f.resize(ctx, size) })
}

func (f *file) Preallocate(ctx context.Context, size int64) error {
	return f.do(ctx, "preallocate", f.options.Write && !f.helper(), func() error { return f.resize(ctx, max(size, f.size())) })
}

func (f *file) Sync(ctx context.Context) error {
	return f.do(ctx, "sync", !f.helper(), func() error {
		if err := f.publish(ctx); err != nil {
			return err
		}
		return f.refresh(ctx, true)
	})
}

func (f *file) publish(ctx context.Context) error {
	if !f.changed {
		return nil
	}
	s := Bytes(f.member, f.data)
	if s.Mode = f.options.Perm.Perm(); f.entry != nil {
		s.Mode = f.entry.Mode
	}
	layout := storage.Options{Class: f.options.Class, StripeSize: f.options.StripeSize, StripeCount: f.options.StripeCount}
	err := appendIf(ctx, f.archive, layout, List(s), func(x *index) error {
		switch now := x.byName[f.member]; {
		case f.fresh && f.options.Exclusive && x.get(f.member) != nil:
			return syscall.EEXIST
		case now != nil && !now.same(f.entry):
			return errOvertaken
		}
		return nil
	})
	if errors.Is(err, errOvertaken) && f.fresh && len(f.data) == 0 {
		err = nil // all that was asked for is that it exists
	}
	if err == nil {
		f.changed, f.fresh = false, false
	}
	return err
}

// Close publishes even if ctx is done, since writes that succeeded would be lost.
func (f *file) Close(ctx context.Context) error { return f.finish(ctx, f.publish) }

func (f *file) Discard(ctx context.Context) error {
	return f.finish(ctx, func(context.Context) error { return nil })
}

func (f *file) finish(ctx context.Context, last step) error {
	ctx = context.WithoutCancel(ctx)
	return f.do(ctx, "close", true, func() error {
		err := last(ctx)
		f.release(ctx)
		f.closed, f.data, f.receipts = true, nil, nil
		return err
	})
}

func (f *file) release(ctx context.Context) {
	if f.source != nil {
		f.source.Close(ctx) // it was only read
		f.source = nil
	}
}
