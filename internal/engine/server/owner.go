package server

import (
	"context"
	"sync"

	"github.com/collio/collio/storage"
)

// ownerCall is the first number of an askOwner message.
type ownerCall int64

// What a delegate asks of an owner, with what else the message and its reply carry.
const (
	ownerLease       ownerCall = iota + 1 // reply: a ticket
	ownerAccept                           // whether the lease ends; a receipt, which may be empty
	ownerWrite                            // 0, extents; their bytes
	ownerRead                             // whether the delegate can read by itself, extents; reply: their bytes, or a version
	ownerSize                             // reply: the size
	ownerTruncate                         // size
	ownerPreallocate                      // size
	ownerSync
)

// maxForwarded bounds the bytes that one message reads from an owner.
const maxForwarded = 8 << 20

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

func (o *owner) serve(ctx context.Context, m *message) *message {
	answer, argument := &message{Numbers: make([]int64, 1), Blobs: make([][]byte, 1)}, m.number(1)
	call := ownerCall(m.number(0))
	if call == ownerWrite || call == ownerTruncate || call == ownerPreallocate {
		o.update(func() { o.dirty = true })
	}
	switch call {
	case ownerLease:
		answer.Blobs[0], answer.Err = o.lease(ctx)
	case ownerAccept:
		if receipt := m.blob(0); len(receipt) > 0 {
			answer.Err = o.file.Accept(ctx, receipt)
		}
		o.update(func() { o.leases -= int(argument) })
	case ownerWrite:
		var got storage.IOR
		got, answer.Err = o.file.WriteList(ctx, storage.IOD{Memory: m.Blobs, File: extentsOf(m)})
		answer.Numbers[0] = got.Moved
	case ownerRead:
		answer.Numbers[0], answer.Blobs[0], answer.Err = o.read(ctx, extentsOf(m), argument != 0)
	case ownerSize:
		answer.Numbers[0], answer.Err = o.file.Size(ctx)
	case ownerTruncate:
		answer.Err = o.unleased(ctx, func() error { return o.file.Truncate(ctx, argument) })
	case ownerPreallocate:
		answer.Err = o.unleased(ctx, func() error { return storage.Preallocate(ctx, o.file, argument) })
	case ownerSync: // collective, so nothing writes meanwhile
		if answer.Err = o.unleased(ctx, func() error { return o.file.Sync(ctx) }); answer.Err == nil {
			o.update(func() { o.version, o.dirty = o.version+1, false })
		}
	default:
		answer.Err = errDamaged
	}
	return answer
}

// read returns the bytes of some extents or, if the asker can read them from
// storage and they are there, the version that it is to read.
func (o *owner) read(ctx context.Context, extents []storage.Extent, canRead bool) (version int64, data []byte, err error) {
	o.update(func() { version = o.version * flag(canRead && !o.dirty) })
	if version != 0 {
		return version, nil, nil
	}
	var total int64
	for _, e := range extents {
		if e.Length < 0 || e.Length > maxForwarded-total {
			return 0, nil, errDamaged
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

func ownerMessage(call ownerCall, argument int64, extents []storage.Extent, blobs ...[]byte) *message {
	m := &message{Kind: askOwner, Numbers: append(make([]int64, 0, 2+2*len(extents)), int64(call), argument), Blobs: blobs}
	for _, e := range extents {
		m.Numbers = append(m.Numbers, e.Offset, e.Length)
	}
	return m
}

func extentsOf(m *message) (extents []storage.Extent) {
	for i := 2; i+1 < len(m.Numbers); i += 2 {
		extents = append(extents, storage.Extent{Offset: m.Numbers[i], Length: m.Numbers[i+1]})
	}
	return extents
}
