package fabric

import (
	"context"
	"fmt"
	"sync"

	"github.com/collio/collio/internal/comm/shm"
)

// Transfer is a send or a receive under way.
type Transfer struct {
	e     *Endpoint
	key   key // in the receiver's mailbox
	scope ID  // of its group
	peer  int // world rank
	kind  kind
	op    op
	data  []byte

	sending bool
	control bool            // no failure or finished rank ends its wait
	grow    bool            // a receive whose buffer is resized to the message
	discard bool            // a receive that drops its message
	paced   bool            // a send that waits for its receive, however short
	space   *[]byte         // if set, a receive cuts its buffer from this
	bell    *shm.Bell       // if set, it is rung at completion
	refusal *refusal        // a send that stands for a failure
	after   func(*Transfer) // if set, nobody waits, and this runs at completion

	// A large send over the link, guarded by e.mu.
	ticket uint64
	other  int // the world rank at the payload's other end
	owed   int // events to come: the payload's departure, and an answer if withdrawn

	n    int
	err  error
	done chan struct{} // holds one token at completion
}

var transfers = sync.Pool{New: func() any { return &Transfer{done: make(chan struct{}, 1)} }}

func (e *Endpoint) newTransfer(sending bool, group ID, peer int, tag int64, data []byte) *Transfer {
	t := transfers.Get().(*Transfer)
	t.e, t.peer, t.sending = e, peer, sending
	t.key = key{group: group, from: int64(peer), tag: tag}
	if sending {
		t.key.from = int64(e.rank)
	}
	t.data = data
	return t
}

func (t *Transfer) release() {
	*t = Transfer{done: t.done}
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
		t.n = len(t.data)
		e.count(t.peer, len(t.data))
		if peer := e.Local(t.peer); peer != nil {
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
	bell := t.bell
	if t.done <- (struct{}{}); bell != nil {
		bell.Ring()
	}
}

// admit decides whether the receive t takes the bytes of m, and sets its result.
func (t *Transfer) admit(m *message) bool {
	if t.space != nil {
		n := min(m.size, len(*t.space))
		t.data, *t.space = (*t.space)[:n], (*t.space)[n:]
	}
	switch {
	case t.discard:
		return false
	case m.refusal != nil:
		t.err = m.refusal
	case m.op != t.op:
		t.err = fmt.Errorf("rank %d is in %v and rank %d in %v: %w", t.e.rank, t.op, m.from, m.op, ErrMismatch)
	case t.grow:
		if cap(t.data) < m.size {
			t.data = make([]byte, m.size)
		}
		t.data, t.n = t.data[:m.size], m.size
	case m.size > len(t.data):
		t.err = fmt.Errorf("%w: rank %d sent %d bytes for a buffer of %d", ErrTruncated, m.from, m.size, len(t.data))
	default:
		t.n = m.size
	}
	return t.err == nil
}

// Wait returns the length of the message. It must be called once, and recycles
// t; after it, the buffer is never touched again. A transfer whose bytes have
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
	defer t.release()
	if t.err != nil {
		return nil, t.err
	}
	return t.data[:t.n], nil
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
	switch peer := e.Local(t.peer); {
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
