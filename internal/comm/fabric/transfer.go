package fabric

import (
	"context"
	"fmt"
	"sync"
)

// Transfer is a send or a receive under way.
type Transfer struct {
	e     *Endpoint
	key   key // in the receiver's mailbox
	scope ID  // of its group
	peer  int // world rank
	kind  kind
	op    op
	parts [][]byte
	size  int // of parts

	sending bool
	control bool            // no failure or finished rank ends its wait
	grow    bool            // a receive whose one part is resized to the message
	discard bool            // a receive that drops its message
	refusal *refusal        // a send that stands for a failure
	after   func(*Transfer) // if set, nobody waits, and this runs at completion

	// A large send over the link, guarded by e.mu.
	ticket uint64
	owed   int // events to come: the payload's departure, and an answer if withdrawn

	n    int
	err  error
	done chan struct{} // holds one token at completion
}

var transfers = sync.Pool{New: func() any { return &Transfer{done: make(chan struct{}, 1)} }}

func (e *Endpoint) newTransfer(sending bool, group ID, peer int, tag int64, parts ...[]byte) *Transfer {
	t := transfers.Get().(*Transfer)
	t.e, t.peer, t.sending = e, peer, sending
	t.key = key{group: group, from: int64(peer), tag: tag}
	if sending {
		t.key.from = int64(e.rank)
	}
	t.parts = append(t.parts, parts...)
	for _, p := range parts {
		t.size += len(p)
	}
	return t
}

func (t *Transfer) release() {
	clear(t.parts)
	*t = Transfer{parts: t.parts[:0], done: t.done}
	transfers.Put(t)
}

// detach starts a transfer for which nobody will wait.
func (t *Transfer) detach() {
	t.after = (*Transfer).release
	t.start()
}

func (t *Transfer) start() *Transfer {
	e := t.e
	switch {
	case t.err != nil:
		t.complete()
	case !t.sending:
		e.expect(t)
	default:
		t.n = t.size
		e.count(t.peer, t.size)
		if peer := e.local(t.peer); peer != nil {
			peer.deliverLocal(t)
		} else {
			e.wire.send(t)
		}
	}
	return t
}

// complete hands t back to its owner; the caller must not touch it again.
func (t *Transfer) complete() {
	if t.after != nil {
		t.after(t)
		return
	}
	t.done <- struct{}{}
}

// admit decides whether the receive t takes the bytes of m, and sets its result.
func (t *Transfer) admit(m *message) bool {
	switch {
	case t.discard:
		return false
	case m.refusal != nil:
		t.err = m.refusal
	case m.op != t.op:
		t.err = fmt.Errorf("rank %d is in %v and rank %d in %v: %w", t.e.rank, t.op, t.peer, m.op, ErrMismatch)
	case t.grow:
		if cap(t.parts[0]) < m.size {
			t.parts[0] = make([]byte, m.size)
		}
		t.parts[0], t.n = t.parts[0][:m.size], m.size
	case m.size > t.size:
		t.err = fmt.Errorf("%w: rank %d sent %d bytes for a buffer of %d", ErrTruncated, t.peer, m.size, t.size)
	default:
		t.n = m.size
	}
	return t.err == nil
}

// Wait returns the length of the message. It must be called once, and recycles
// t; after it, the parts are never touched again. A transfer whose bytes have
// begun to move is finished, not interrupted, so the result always tells
// whether the message was matched.
func (t *Transfer) Wait(ctx context.Context) (n int, err error) {
	t.wait(ctx)
	n, err = t.n, t.err
	t.release()
	if err != nil {
		return 0, err
	}
	return n, nil
}

func (t *Transfer) waitGrown(ctx context.Context) ([]byte, error) {
	t.wait(ctx)
	data, err := t.parts, t.err
	defer t.release()
	if err != nil {
		return nil, err
	}
	return data[0], nil
}

// wait reports whether t was given up before it met its match.
func (t *Transfer) wait(ctx context.Context) (abandoned bool) {
	if ready(t.done) {
		return false
	}
	e := t.e
	var stop stops
	var partner *departure
	if !t.control {
		stop[0], stop[1] = ctx.Done(), e.world.ctx.Done()
		if t.key.group != serviceID { // servers outlive bodies
			partner = e.departureOf(t.peer)
			stop[2] = partner.returned
		}
	}
	if e.block(t.done, &stop) {
		return false
	}
	if ready(stop[2]) && partner.lingers[t.scope] {
		if stop[2] = partner.finished; e.block(t.done, &stop) {
			return false
		}
	}

	cause := e.interrupted(ctx)
	if cause == nil {
		cause = finishedError(t.peer)
	}
	switch peer := e.local(t.peer); {
	case !t.sending:
		abandoned = e.forget(t)
	case peer != nil:
		abandoned = peer.withdrawLocal(t, refuse(e.rank, cause))
	default:
		e.wire.withdraw(t, cause)
	}
	if abandoned {
		t.err = cause
	} else {
		e.block(t.done, &stops{})
	}
	return abandoned
}

// copyParts copies the bytes of src, in order, into dst, which has room for them.
func copyParts(dst, src [][]byte) {
	var room []byte
	for _, s := range src {
		for len(s) > 0 {
			for len(room) == 0 {
				room, dst = dst[0], dst[1:]
			}
			n := copy(room, s)
			room, s = room[n:], s[n:]
		}
	}
}
