package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/storage"
)

const (
	// A transfer should be long enough to hide its two control calls, and should
	// reach every mover of the file.
	minStage, maxStage = 4 << 20, 64 << 20
	// gap is the hole that costs as much as one more extent. Movers read whole
	// blocks anyway, and each extent of a write stays in the file's metadata.
	gap = mover.BlockSize
)

// OpenOptions says how to open a file.
type OpenOptions struct {
	storage.Options
	// Truncate empties a file that exists.
	Truncate bool
	// Draft opens a new file with no name. [File.Publish] gives it the name, which
	// with Exclusive must be free.
	Draft bool
}

// File is an open file, and a [storage.DraftFile]. Its data goes straight to and
// from the movers. It keeps its client's connections until it is closed.
type File struct {
	client  *Client
	name    string
	handle  uint64
	bitfile uint64
	created bool
	traits  storage.Traits
	writes  bool

	calls  sync.RWMutex // Close waits for the holders of the read lock
	closed bool

	stopRenewing context.CancelFunc
	renewing     sync.WaitGroup
}

func layoutOf(o storage.Options) *control.Layout {
	return &control.Layout{Class: o.Class, SizeHint: o.SizeHint, StripeCount: int32(min(max(o.StripeCount, 0), 1<<30)), StripeSize: o.StripeSize}
}

// Open opens a file.
func (c *Client) Open(ctx context.Context, ref Ref, o OpenOptions) (*File, error) {
	f := &File{client: c, name: c.spell(ref), writes: o.Write}
	request := &control.OpenRequest{
		Path: ref.Path, Bitfile: ref.Node, Read: o.Read, Write: o.Write, Create: o.Create, Exclusive: o.Exclusive,
		Truncate: o.Truncate, Draft: o.Draft, Layout: layoutOf(o.Options), Mode: uint32(o.Perm.Perm()),
	}
	if err := cmp.Or(ctx.Err(), sendable(o.Class)); err != nil {
		return nil, f.explain("open", err)
	}
	reply, err := on(ctx, c, "open", ref, c.data.Open, request)
	if err != nil {
		return nil, err
	}
	c.Retain()
	f.handle, f.bitfile, f.created = reply.GetHandle(), reply.GetBitfile(), reply.GetCreated()
	unit, width := max(reply.GetStripeSize(), 1), max(int64(reply.GetStripeCount()), 1)
	row := min(unit, maxStage) * width
	f.traits = storage.Traits{
		BlockSize: unit, Stripes: int(width), StageSize: min((minStage+row-1)/row*row, maxStage),
		ReadGap: gap, WriteGap: gap, Readable: o.Read, Stripable: true, Tape: reply.GetOnTape(),
	}
	renewCtx, stop := context.WithCancel(context.WithoutCancel(ctx))
	f.stopRenewing = stop
	f.renewing.Go(func() { f.renew(renewCtx, time.Duration(reply.GetLeaseMs())*time.Millisecond) })
	return f, nil
}

// renew keeps the handle alive while the program does other things.
func (f *File) renew(ctx context.Context, lease time.Duration) {
	ticker := time.NewTicker(max(lease/4, time.Millisecond))
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			// If the handle has ended, its next call says so.
			_, _ = f.client.data.Renew(ctx, &control.RenewRequest{Handles: []uint64{f.handle}})
		}
	}
}

// Copy copies a file from mover to mover. The copy appears whole, with the layout
// and permissions in o. With o.Exclusive it replaces nothing.
func (c *Client) Copy(ctx context.Context, from, to string, o storage.Options) error {
	_, err := between(ctx, c, "copy", Ref{Path: from}, Ref{Path: to}, c.data.Copy,
		&control.CopyRequest{From: from, To: to, Layout: layoutOf(o), Exclusive: o.Exclusive, Mode: uint32(o.Perm.Perm())})
	return err
}

// Bitfile returns the file's ID, which is also that of its node.
func (f *File) Bitfile() uint64 { return f.bitfile }

// Created reports whether opening the file made it.
func (f *File) Created() bool { return f.created }

// Traits implements [storage.File].
func (f *File) Traits() storage.Traits { return f.traits }

func (f *File) explain(op string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: f.name, Err: err}
}

// do runs a call, unless the file is closed or ctx has ended.
func (f *File) do(ctx context.Context, op string, call func() error) error {
	f.calls.RLock()
	defer f.calls.RUnlock()
	err := ctx.Err()
	if f.closed {
		err = fs.ErrClosed
	} else if err == nil {
		err = call()
	}
	return f.explain(op, err)
}

func (f *File) request() *control.HandleRequest { return &control.HandleRequest{Handle: f.handle} }

// Size implements [storage.File].
func (f *File) Size(ctx context.Context) (size int64, err error) {
	err = f.do(ctx, "stat", func() error {
		reply, err := f.client.data.Size(ctx, f.request())
		size = reply.GetSize()
		return err
	})
	return size, err
}

// Truncate implements [storage.File].
func (f *File) Truncate(ctx context.Context, size int64) error {
	return f.do(ctx, "truncate", func() error {
		if size < 0 {
			return fmt.Errorf("%w: the size %d is negative", fs.ErrInvalid, size)
		}
		_, err := f.client.data.Truncate(ctx, &control.TruncateRequest{Handle: f.handle, Size: size})
		return err
	})
}

// Preallocate only extends the file. Every write takes new space, so none can be
// set aside for it.
func (f *File) Preallocate(ctx context.Context, size int64) error {
	now, err := f.Size(ctx)
	switch {
	case err != nil:
		return err
	case !f.writes:
		return f.explain("preallocate", errno.Errorf(syscall.EBADF, "the file is not open for writing"))
	case size > now:
		return f.Truncate(ctx, size)
	}
	return nil
}

// Sync implements [storage.File]. It covers the writes of every handle.
func (f *File) Sync(ctx context.Context) error {
	return f.do(ctx, "sync", func() error {
		_, err := f.client.data.Sync(ctx, f.request())
		return err
	})
}

// Publish implements [storage.DraftFile], for a file that was opened as a draft.
func (f *File) Publish(ctx context.Context) error {
	return f.do(ctx, "publish", func() error {
		_, err := f.client.data.Publish(ctx, f.request())
		return err
	})
}

// Close implements [storage.File]. It syncs a file that is open for writing.
func (f *File) Close(ctx context.Context) error {
	f.calls.Lock()
	defer f.calls.Unlock()
	if f.closed {
		return f.explain("close", fs.ErrClosed)
	}
	f.closed = true
	_, err := f.client.data.Close(context.WithoutCancel(ctx), f.request())
	if !f.writes && (errors.Is(err, syscall.ESTALE) || errors.Is(err, control.ErrUnreachable)) {
		err = nil // a reader has nothing to lose
	}
	f.stopRenewing()
	f.renewing.Wait()
	return f.explain("close", errors.Join(err, f.client.Close()))
}
