package s3

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"syscall"

	"github.com/collio/collio/storage"
)

// stageSize lets one call of an aggregator have several parts under way.
const stageSize = 32 << 20

// role is what a handle may do.
type role int

const (
	reader   role = iota
	owner         // publishes on Sync and Close, if nobody else has meanwhile
	helper        // uploads parts for an owner
	replacer      // publishes once, over whatever is there
)

// file is a published version of an object, and the changes that will make the next.
type file struct {
	object
	role      role
	layout    layout
	exclusive bool
	spool     spool
	ahead     readAhead

	// gate is shared by writes, and by reads of a file that has no changes. Other
	// calls hold it alone, and need no further lock.
	gate   sync.RWMutex
	closed bool
	// The bytes of base before kept show wherever nothing has been written. They
	// are read from origin, which is the object itself except in a copy.
	origin object
	base   version
	kept   int64

	mu      sync.Mutex
	size    int64
	changed bool
	parts   map[int64]*part
	spoiled error // why the next version can never be published

	beginning sync.Mutex
	upload    upload // has no id until a part needs it
	stamp     string // marks the version that the upload will make
}

var (
	_ storage.Joint        = (*file)(nil)
	_ storage.Preallocator = (*file)(nil)
)

func newFile(o object, r role, base version, l layout) *file {
	f := &file{object: o, origin: o, role: r, layout: l, parts: map[int64]*part{}}
	f.rebase(base)
	return f
}

func (f *file) rebase(v version) { f.base, f.kept, f.size = v, v.size, v.size }

func (f *file) Traits() storage.Traits {
	return storage.Traits{
		BlockSize: int64(f.layout), StageSize: stageSize, ReadGap: readGap,
		Readable: f.role != helper, Joint: f.role != replacer,
	}
}

// call runs do under lock, if the handle is open and its role is not barred.
func (f *file) call(ctx context.Context, op string, lock sync.Locker, do func() error, barred ...role) error {
	lock.Lock()
	defer lock.Unlock()
	f.mu.Lock()
	err := f.spoiled
	f.mu.Unlock()
	for _, r := range barred {
		if r == f.role {
			err = fail(syscall.EBADF, "not possible on a handle that was opened %s",
				[...]string{reader: "for reading", owner: "without a ticket", helper: "with a ticket", replacer: "as a draft"}[r])
		}
	}
	switch {
	case f.closed:
		err = fs.ErrClosed
	case ctx.Err() != nil:
		err = ctx.Err()
	case err == nil:
		err = do()
	}
	return pathError(op, f.path(), err)
}

// spoil records that a change was made only in part, and returns err.
func (f *file) spoil(err error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil && f.spoiled == nil {
		f.spoiled = fmt.Errorf("the changes are not published, because a write failed: %w", err)
	}
	return err
}

func (f *file) Size(ctx context.Context) (size int64, err error) {
	err = f.call(ctx, "size", f.gate.RLocker(), func() error {
		f.mu.Lock()
		defer f.mu.Unlock()
		size = f.size
		return nil
	}, helper)
	return size, err
}

func (f *file) Truncate(ctx context.Context, size int64) error {
	return f.call(ctx, "truncate", &f.gate, func() error { return f.resize(ctx, size) }, reader, helper)
}

// Preallocate only sets the size: S3 has no space to set aside.
func (f *file) Preallocate(ctx context.Context, size int64) error {
	return f.call(ctx, "preallocate", &f.gate, func() error { return f.resize(ctx, max(size, f.size)) }, reader, helper)
}

func (f *file) resize(ctx context.Context, size int64) error {
	if err := f.checkSize(size); err != nil || size == f.size {
		return err
	}
	last := f.layout.index(size)
	if p := f.parts[last]; p != nil && p.etag != "" && size > f.layout.start(last) {
		if err := f.publishEarly(ctx, "cut"); err != nil {
			return err
		}
	}
	for i, p := range f.parts {
		if i < last {
			continue
		}
		if err := p.trim(&f.spool, size); err != nil {
			return f.spoil(err)
		}
		p.etag = ""
	}
	f.size, f.kept, f.changed = size, min(f.kept, size), true
	return nil
}

func (f *file) checkSize(size int64) error {
	if size < 0 {
		return fail(syscall.EINVAL, "the size %d is negative", size)
	}
	if size > f.layout.limit() {
		return fail(syscall.EFBIG, "an S3 object holds at most %d bytes, not %d", f.layout.limit(), size)
	}
	return nil
}

func (f *file) Sync(ctx context.Context) error {
	return f.call(ctx, "sync", &f.gate, func() error {
		if f.role == replacer {
			return nil
		}
		if f.changed || !f.base.exists() {
			return f.publish(ctx)
		}
		v, err := f.head(ctx)
		if err == nil && v.exists() {
			f.rebase(v)
		}
		return err
	}, helper)
}

func (f *file) Close(ctx context.Context) error { return f.close(ctx, f.role == owner) }

func (f *file) Discard(ctx context.Context) error { return f.close(ctx, false) }

func (f *file) close(ctx context.Context, publish bool) (err error) {
	f.gate.Lock()
	defer f.gate.Unlock()
	if f.closed {
		return pathError("close", f.path(), fs.ErrClosed)
	}
	f.closed = true
	if publish && (f.changed || !f.base.exists()) {
		if err = f.spoiled; err == nil {
			err = f.publish(ctx)
		}
	}
	if f.role != helper {
		// An upload that is left over takes nothing from a version that is published.
		if left := f.abandon(ctx); left != nil && (err != nil || !publish) {
			err = errors.Join(err, fmt.Errorf("an unfinished upload remains (collio s3 clean removes it): %s", left.Error()))
		}
	}
	f.parts, f.ahead.windows = nil, nil
	f.spool.close()
	return pathError("close", f.path(), err)
}

// draft is a file that replaces its object when it is published.
type draft struct{ storage.File }

func (d draft) Preallocate(ctx context.Context, size int64) error {
	return d.File.(*file).Preallocate(ctx, size)
}

// Ticket and Accept let helpers write for a draft, as for a [storage.Joint].
func (d draft) Ticket(ctx context.Context) ([]byte, error) { return d.File.(*file).Ticket(ctx) }

func (d draft) Accept(ctx context.Context, receipt []byte) error {
	return d.File.(*file).Accept(ctx, receipt)
}

func (d draft) Publish(ctx context.Context) error {
	f := d.File.(*file)
	return f.call(ctx, "publish", &f.gate, func() error {
		err := f.publish(ctx)
		if err == nil {
			f.spoiled = fail(syscall.EBADF, "the draft is published already")
		}
		return err
	})
}
