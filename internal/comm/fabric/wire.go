package fabric

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/collio/collio/internal/comm/shm"
)

// wire speaks the protocol of one process over its link. Endpoint.mu guards it;
// send, withdraw, watch and poll take the lock, and other methods need it held.
//
// A message of up to MaxInline bytes is one frame. For a longer one the sender
// starts the payload at once and announces it in a frame, and the receiver
// starts its side when it has a destination. A link cannot take a payload back,
// so one that nobody wants is received into scratch memory.
type wire struct {
	e    *Endpoint
	link Link
	head [headerSize]byte

	door  shm.Door         // this rank's
	doors map[int]shm.Door // of the ranks that this one can ring
	turn  chan struct{}

	deaf      bool         // some ranks cannot ring this one
	moving    atomic.Int32 // payloads under way
	yieldFrom atomic.Int64 // the clock before which waits do not yield
	dormant   bool         // the server sleeps too long to keep the link moving

	tickets     uint64
	withdrawing map[uint64]*Transfer
	watched     map[int]*departure
	watchers    []int
	departing   bool // the watchers have been told of step
	step        kind

	// inFlight is frames sent less frames received, leaving out the control
	// group's. Its sum over all ranks is what the link still holds.
	inFlight int64
	muted    bool // only the control group may still send
	closed   bool

	grace    time.Duration // 0: wait for ever
	deadline *time.Timer
}

func newWire(e *Endpoint, link Link) *wire {
	w := &wire{
		e: e, link: link, door: shm.NewDoor(), deaf: true, turn: make(chan struct{}, 1),
		withdrawing: map[uint64]*Transfer{}, watched: map[int]*departure{},
	}
	w.turn <- struct{}{}
	return w
}

func (w *wire) silent(group ID) bool { return w.closed || w.muted && group != controlID }

// post sends a frame and rings whoever has to act on it.
func (w *wire) post(to int, h header, data []byte) {
	if w.silent(h.group) {
		return
	}
	if h.group != controlID {
		w.inFlight++
	}
	h.encode(&w.head)
	w.link.Post(to, w.head[:], data)
	if d, ok := w.doors[to]; ok {
		d.Client.Ring()
		if h.kind == kindRequest || h.kind == kindWithdraw || h.kind == kindFailure {
			d.Server.Ring()
		}
	}
	w.keepMoving()
}

func (w *wire) postError(to int, h header, err *RankError) {
	w.post(to, h, encodeError(err))
}

// keepMoving makes sure that the link is polled even if nobody waits for it.
func (w *wire) keepMoving() {
	if w.dormant && w.link.Busy() {
		w.dormant = false
		w.door.Server.Ring()
	}
}

func (w *wire) ringClient(rank int) {
	if d, ok := w.doors[rank]; ok {
		d.Client.Ring()
	}
}

func (w *wire) send(t *Transfer) {
	w.e.lock()
	defer w.e.unlock()
	h := header{kind: t.kind, op: t.op, group: t.key.group, tag: t.key.tag, size: len(t.data)}
	switch {
	case w.silent(h.group):
		t.err = ErrEnded
	case t.refusal != nil:
		h.kind = kindRefusal
		w.postError(t.peer, h, &t.refusal.RankError)
	case len(t.data) <= MaxInline && !t.paced:
		w.post(t.peer, h, t.data)
	default:
		w.tickets++
		t.ticket, h.ticket = w.tickets, w.tickets
		w.startPayload(t, t.peer, t.ticket, len(t.data))
		w.post(t.peer, h, nil)
		return
	}
	t.complete()
}

func (w *wire) startPayload(t *Transfer, other int, ticket uint64, size int) {
	t.owed, t.other = 1, other
	w.moving.Add(1)
	w.link.Start(t, t.sending, other, ticket, t.data[:size])
	w.keepMoving()
}

// pull starts to receive the payload of m for r.
func (w *wire) pull(r *Transfer, m *message) {
	if r.admit(m) {
		w.startPayload(r, m.from, m.ticket, m.size)
		w.ringClient(m.from)
		return
	}
	w.drain(m)
	r.complete()
}

// drain receives and forgets the payload of m, so that its sender can go on.
func (w *wire) drain(m *message) {
	t := w.e.newTransfer(false, ID{}, m.from, 0, make([]byte, m.size))
	t.after = (*Transfer).release
	w.startPayload(t, m.from, m.ticket, m.size)
	m.ticket = 0
}

// settle notes one of the events that t is owed.
func (w *wire) settle(t *Transfer) {
	if t.owed--; t.owed == 0 {
		t.complete()
	}
}

// withdraw asks the receiver to drop the large send t. Then t completes without
// a receive: with cause, unless the receiver had already taken it.
func (w *wire) withdraw(t *Transfer, cause error) {
	w.e.lock()
	defer w.e.unlock()
	if t.owed == 0 {
		return
	}
	t.err = cause
	if w.silent(t.key.group) {
		return
	}
	t.owed++
	w.withdrawing[t.ticket] = t
	h := header{kind: kindWithdraw, op: t.op, group: t.key.group, tag: t.key.tag, ticket: t.ticket}
	w.postError(t.peer, h, &refuse(w.e.rank, cause).RankError)
}

// maxEvents bounds one poll, so that a flood of frames cannot keep the lock.
const maxEvents = 64

// poll handles what the link has to report, and says whether there was
// anything. It stops early once done has a token, and does nothing if another
// goroutine has or wants the lock.
func (w *wire) poll(done chan struct{}) bool {
	e := w.e
	if e.wanted.Load() > 0 || !e.mu.TryLock() {
		return false
	}
	defer e.unlock()
	events := 0
	for !w.closed && events < maxEvents && len(done) == 0 {
		event, ok := w.link.Poll()
		if !ok {
			break
		}
		events++
		if t := event.Done; t != nil {
			w.moving.Add(-1)
			w.ringClient(t.other)
			w.settle(t)
		} else {
			w.receive(event.From, event.Frame)
		}
	}
	if events > 0 && done == nil {
		w.door.Client.Ring() // the goroutine whose turn it is may be asleep
	}
	return events > 0
}

func (w *wire) receive(from int, frame []byte) {
	h, payload, err := decodeFrame(frame)
	if err != nil {
		w.link.Abort(fmt.Sprintf("rank %d sent rank %d a damaged frame (%v): do all ranks run the same version of Collio?", from, w.e.rank, err))
		return
	}
	if h.group != controlID {
		w.inFlight--
	}
	k := key{group: h.group, from: int64(from), tag: h.tag}
	if h.op == opStream {
		k.from = anyone
	}
	switch h.kind {
	case kindMessage, kindReply:
		w.deliver(k, &message{from: from, op: h.op, size: h.size, ticket: h.ticket}, payload)
	case kindRefusal:
		w.deliver(k, &message{from: from, refusal: &refusal{*decodeError(payload)}}, nil)
	case kindRequest:
		w.receiveRequest(from, h, payload)
	case kindWithdraw:
		w.answerWithdrawal(from, k, h.ticket, decodeError(payload))
	case kindDropped, kindTaken:
		if t := w.withdrawing[h.ticket]; t != nil {
			delete(w.withdrawing, h.ticket)
			if h.kind == kindTaken {
				t.err = nil
			}
			w.settle(t)
		}
	case kindWatch:
		if w.watchers = append(w.watchers, from); w.departing {
			w.tell(from)
		}
	case kindLingers, kindReturned, kindFinished:
		if d := w.watched[from]; d != nil {
			d.hear(&h)
		}
	case kindFailure:
		w.fail(decodeError(payload))
	}
}

func (w *wire) deliver(k key, m *message, payload []byte) {
	r, ok := w.e.posted.pop(k)
	switch {
	case ok && m.ticket != 0:
		w.pull(r, m)
	case ok:
		r.fill(m, payload)
	case k.group != serviceID && !w.silent(k.group):
		w.e.keep(k, m, payload)
	case m.ticket != 0:
		w.drain(m)
	}
}

func (w *wire) receiveRequest(from int, h header, payload []byte) {
	e := w.e
	a := e.enqueue(from, h.tag)
	if h.ticket == 0 {
		e.admitRequest(a, bytes.Clone(payload))
		return
	}
	r := e.newTransfer(false, serviceID, from, h.tag, nil)
	r.grow = true
	r.after = func(r *Transfer) {
		e.admitRequest(a, r.data)
		r.release()
	}
	w.pull(r, &message{from: from, size: h.size, ticket: h.ticket})
}

func (w *wire) answerWithdrawal(from int, k key, ticket uint64, why *RankError) {
	answer := header{kind: kindTaken, ticket: ticket}
	for _, m := range w.e.early.all(k) {
		if m.ticket == ticket && m.from == from {
			w.drain(m)
			m.refusal, answer.kind = &refusal{*why}, kindDropped
		}
	}
	w.post(from, answer, nil)
}
