package service

import (
	"context"
	"sync"

	"github.com/collio/collio/storage"
)

// OwnerCall is what a process asks of the owner of a joint file.
type OwnerCall struct {
	Op      OwnerOp
	Size    int64
	Extents []storage.Extent
	Data    [][]byte
}

// OwnerOp is a kind of OwnerCall.
type OwnerOp int

// The calls, with the fields that they use and those of the reply.
const (
	OwnerLease       OwnerOp = iota // gives Data, a ticket
	OwnerAccept                     // Data is a receipt
	OwnerAcceptLast                 // the same if there is one, and the lease ends
	OwnerWrite                      // Extents and Data; gives the Number written
	OwnerRead                       // Extents; gives Data
	OwnerReadOrRefer                // the same, or the Number of a published version that has them
	OwnerSize                       // gives a Number
	OwnerTruncate                   // Size
	OwnerPreallocate                // Size
	OwnerSync
)

// MaxForwarded bounds the bytes that one message reads from an owner.
const MaxForwarded = 8 << 20

// owner is the server's side of a joint file that processes write: the one
// handle that has the whole of the next version.
//
// A delegate holds a lease from asking for a ticket until its last receipt is
// accepted. Calls that end a ticket wait until there is no lease, but never keep
// a lease from being given while they wait: its holders may be in a collective
// call with a rank that has yet to get one.
type owner struct {
	file storage.Joint

	mu                      sync.Mutex
	changed                 sync.Cond
	leases, wanted, running int
	version                 int64 // counts the syncs, from 1
	dirty                   bool  // the file differs from what that version holds
}

func newOwner(f storage.Joint, size int64) *owner {
	o := &owner{file: f, version: 1, dirty: size == 0} // an empty file may not exist yet
	o.changed.L = &o.mu
	return o
}

// when waits until ready, and then calls change, both with mu held.
func (o *owner) when(ctx context.Context, ready func() bool, change func()) error {
	defer context.AfterFunc(ctx, func() { o.update(func() {}) })()
	o.mu.Lock()
	defer o.mu.Unlock()
	for !ready() {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		o.changed.Wait()
	}
	change()
	return nil
}

func (o *owner) update(change func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	change()
	o.changed.Broadcast()
}

func (o *owner) lease(ctx context.Context) (ticket []byte, err error) {
	o.update(func() { o.wanted++ })
	defer o.update(func() { o.wanted-- })
	if err := o.when(ctx, func() bool { return o.running == 0 }, func() { o.leases, o.dirty = o.leases+1, true }); err != nil {
		return nil, err
	}
	if ticket, err = o.file.Ticket(ctx); err != nil {
		o.update(func() { o.leases-- })
	}
	return ticket, err
}

// unleased makes a call while no helper holds writes.
func (o *owner) unleased(ctx context.Context, call func() error) error {
	if err := o.when(ctx, func() bool { return o.leases+o.wanted == 0 }, func() { o.running++ }); err != nil {
		return err
	}
	defer o.update(func() { o.running-- })
	return call()
}

func (o *owner) serve(ctx context.Context, c *OwnerCall) *Reply {
	answer := new(Reply)
	if c.Op == OwnerWrite || c.Op == OwnerTruncate || c.Op == OwnerPreallocate {
		o.update(func() { o.dirty = true })
	}
	switch c.Op {
	case OwnerLease:
		answer.Data, answer.Err = o.lease(ctx)
	case OwnerAccept, OwnerAcceptLast:
		if len(c.Data) > 0 && len(c.Data[0]) > 0 {
			answer.Err = o.file.Accept(ctx, c.Data[0])
		}
		if c.Op == OwnerAcceptLast {
			o.update(func() { o.leases-- })
		}
	case OwnerWrite:
		var got storage.IOR
		got, answer.Err = o.file.WriteList(ctx, storage.IOD{Memory: c.Data, File: c.Extents})
		answer.Number = got.Moved
	case OwnerRead, OwnerReadOrRefer:
		answer.Number, answer.Data, answer.Err = o.read(ctx, c.Extents, c.Op == OwnerReadOrRefer)
	case OwnerSize:
		answer.Number, answer.Err = o.file.Size(ctx)
	case OwnerTruncate:
		answer.Err = o.unleased(ctx, func() error { return o.file.Truncate(ctx, c.Size) })
	case OwnerPreallocate:
		answer.Err = o.unleased(ctx, func() error { return storage.Preallocate(ctx, o.file, c.Size) })
	case OwnerSync: // collective, so nothing writes meanwhile
		if answer.Err = o.unleased(ctx, func() error { return o.file.Sync(ctx) }); answer.Err == nil {
			o.update(func() { o.version, o.dirty = o.version+1, false })
		}
	default:
		answer.Err = ErrDamaged
	}
	return answer
}

// read returns the bytes of some extents or, if the asker can read them from
// storage and they are there, the version that it is to read.
func (o *owner) read(ctx context.Context, extents []storage.Extent, canRead bool) (version int64, data []byte, err error) {
	o.update(func() {
		if canRead && !o.dirty {
			version = o.version
		}
	})
	if version != 0 {
		return version, nil, nil
	}
	var total int64
	for _, e := range extents {
		if e.Length < 0 || e.Length > MaxForwarded-total {
			return 0, nil, ErrDamaged
		}
		total += e.Length
	}
	err = o.unleased(ctx, func() error {
		data = make([]byte, total)
		got, err := o.file.ReadList(ctx, storage.IOD{Memory: [][]byte{data}, File: extents})
		data = data[:got.Moved]
		return err
	})
	return 0, data, err
}
