package mpiio

import (
	"cmp"
	"context"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/engine/client"
	"github.com/collio/collio/internal/engine/service"
	"github.com/collio/collio/internal/layout/chunk"
)

// how is a point in the matrix of data access calls.
type how uint8

const (
	read       how = 0
	write      how = 1 << iota
	collective     // else independent
	individual     // at the individual pointer
	shared         // at the shared pointer; with neither, at an explicit offset
)

// call is a data access that has been checked, and placed unless it is ordered.
type call struct {
	client.Access
	view           *view
	bytes          int64 // in the file
	offset, etypes int64
}

// prepare checks a call and moves its file pointer. It leaves any error in c.
func (f *File) prepare(ctx context.Context, c *call, h how, offset int64, b *Buffer) {
	c.Write, c.view, c.offset = h&write != 0, f.view.Load(), offset
	if c.Err = f.mode.allows(c.Write); c.Err == nil && h&shared == 0 {
		c.Err = f.mode.allowsSeeking()
	}
	if c.Err == nil {
		c.Err = c.measure(b)
	}
	switch {
	case c.Err != nil || h&(shared|collective) == shared|collective:
	case h&shared != 0:
		// What would fail wherever the pointer is must not move it.
		if _, c.Err = c.place(0); c.Err == nil {
			c.offset, c.Err = f.session.Advance(ctx, c.etypes)
		}
		if c.Err == nil {
			c.Share.File, c.Err = c.place(c.offset)
		}
	case h&individual != 0:
		for moved := false; !moved && c.Err == nil; {
			c.offset = f.pointer.Load()
			c.Share.File, c.Err = c.place(c.offset)
			moved = c.Err == nil && f.pointer.CompareAndSwap(c.offset, c.offset+c.etypes)
		}
	default:
		c.Share.File, c.Err = c.place(offset)
	}
}

func (c *call) place(offset int64) (chunk.Span, error) { return c.view.place(offset, c.bytes, c.Write) }

// measure fills in the memory side of the call.
func (c *call) measure(b *Buffer) (err error) {
	v := c.view
	if c.Share.Memory, err = b.span(); err != nil {
		return err
	}
	c.Share.Buffer, c.bytes = b.bytes, c.Share.Memory.Len()
	if !v.rep.Native() {
		if c.bytes > 0 {
			item, err := v.layout(b.def)
			if err != nil {
				return err
			}
			if b.count > maxConverted/item.Size() {
				return fault.New(ErrCount, "%d items are over %d GiB in representation %s; move them in several calls", b.count, maxConverted>>30, v.Representation)
			}
			c.bytes = b.count * item.Size()
		}
		c.Share.Memory = chunk.Contiguous(0, c.bytes)
		c.Converter = &converter{rep: v.rep, buffer: *b, write: c.Write, size: c.bytes}
	}
	if c.etypes = c.bytes / v.etype; c.etypes*v.etype != c.bytes {
		return fault.New(ErrType, "the buffer's %d bytes are not a whole number of the view's %d-byte etypes", c.bytes, v.etype)
	}
	if v.filetype.Size() == 0 && !c.Write {
		c.etypes, c.Share.Memory = 0, chunk.Contiguous(0, 0)
	}
	return nil
}

func (c *call) ordered() client.Ordered {
	v, bytes, write := c.view, c.bytes, c.Write
	place := func(offset int64) (chunk.Span, error) { return v.place(offset, bytes, write) }
	_, err := place(0)
	c.Err = cmp.Or(c.Err, err)
	return client.Ordered{Access: c.Access, Etypes: c.etypes, Place: place}
}

// access makes a blocking call.
func (f *File) access(ctx context.Context, op string, h how, offset int64, b *Buffer) (n int64, err error) {
	if f.session.Closed() {
		return 0, f.fail(op, service.ErrClosed)
	}
	var c call
	f.prepare(ctx, &c, h, offset, b)
	moved := c.Err == nil && h&individual != 0
	switch {
	case h&(shared|collective) == shared|collective:
		n, err = f.session.Ordered(ctx, c.ordered())
	case h&collective != 0:
		n, err = f.session.Collective(ctx, &c.Access)
	default:
		n, err = f.session.Independent(ctx, &c.Access)
	}
	if err != nil && moved { // so that the call can be made again
		f.pointer.CompareAndSwap(c.offset+c.etypes, c.offset)
	}
	return n, f.fail(op, err)
}

// start makes a nonblocking call. It also returns the error of its arguments.
func (f *File) start(ctx context.Context, op string, h how, offset int64, b *Buffer) (*Request, error) {
	r := &Request{file: f, op: op}
	var c call
	if f.session.Closed() {
		r.job = client.Ended(0, service.ErrClosed)
		return r, service.ErrClosed
	}
	f.prepare(ctx, &c, h, offset, b)
	switch {
	case h&(shared|collective) == shared|collective:
		r.job = f.session.StartOrdered(ctx, c.ordered())
	case h&collective != 0:
		r.job = f.session.StartCollective(ctx, c.Access)
	default:
		r.job = f.session.StartIndependent(ctx, c.Access)
	}
	return r, c.Err
}
