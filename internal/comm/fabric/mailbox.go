package fabric

import (
	"slices"
	"sync"
)

// MaxInline is the longest message that is buffered, and so sent without
// waiting for its receive.
const MaxInline = 16 << 10

// key is what a receive and its message have in common.
type key struct {
	group ID
	from  int64 // world rank
	tag   int64
}

// message is a send as its receiver sees it. Its bytes are in data, or still
// with the sender: in source if that is in this process, else behind ticket.
type message struct {
	from    int // world rank
	op      op
	size    int
	refusal *refusal
	data    []byte
	source  *Transfer
	ticket  uint64
}

var messages = sync.Pool{New: func() any { return new(message) }}

// keep files a message that came before its receive, with a copy of the
// inline bytes. The caller holds e.mu.
func (e *Endpoint) keep(k key, m *message, inline []byte) {
	kept := messages.Get().(*message)
	*kept = message{from: m.from, op: m.op, size: m.size, refusal: m.refusal, source: m.source, ticket: m.ticket, data: append(kept.data[:0], inline...)}
	e.early.push(k, kept)
}

// expect matches the receive r with a message that came early, or posts it.
func (e *Endpoint) expect(r *Transfer) {
	e.lock()
	m, ok := e.early.pop(r.key)
	switch {
	case !ok:
		e.posted.push(r.key, r)
		e.unlock()
		return
	case m.ticket != 0:
		e.wire.pull(r, m)
		e.unlock()
	case m.source != nil:
		e.unlock()
		e.handOver(r, m)
	default:
		r.fill(m, m.data) // under the lock, like all that may share r's space
		e.unlock()
	}
	m.source, m.refusal = nil, nil
	messages.Put(m)
}

// fill completes the receive r with a message whose bytes are at hand.
func (t *Transfer) fill(m *message, data []byte) {
	if t.admit(m) {
		copy(t.data, data)
	}
	t.complete()
}

// handOver copies from a send in this process to its receive, and completes
// both. Neither is in the mailbox any more, so nothing else can touch them.
func (e *Endpoint) handOver(r *Transfer, m *message) {
	r.fill(m, m.source.data)
	m.source.complete()
	e.nudge()
}

// deliverLocal gives e the send s of a rank in the same process.
func (e *Endpoint) deliverLocal(s *Transfer) {
	m := message{from: s.e.rank, op: s.op, size: len(s.data), refusal: s.refusal, source: s}
	e.lock()
	r, ok := e.posted.pop(s.key)
	switch {
	case ok:
		e.unlock()
		e.handOver(r, &m)
	case len(s.data) > MaxInline:
		e.keep(s.key, &m, nil)
		e.unlock()
	default:
		m.source = nil
		e.keep(s.key, &m, s.data)
		e.unlock()
		s.complete()
	}
}

// forget takes back the receive r, unless it has been matched.
func (e *Endpoint) forget(r *Transfer) bool {
	e.lock()
	defer e.unlock()
	return e.posted.remove(r.key, r)
}

// withdrawLocal puts a refusal in place of the send s, unless it has been matched.
func (e *Endpoint) withdrawLocal(s *Transfer, why *refusal) bool {
	e.lock()
	defer e.unlock()
	for _, m := range e.early.all(s.key) {
		if m.source == s {
			m.source, m.refusal = nil, why
			return true
		}
	}
	return false
}

// queues is a first-in first-out queue for each key. It recycles them, so that
// steady traffic does not allocate.
type queues[T comparable] struct {
	byKey map[key]*queue[T]
	spare []*queue[T]
}

type queue[T any] struct {
	items []T
	head  int
}

func (qs *queues[T]) push(k key, item T) {
	q := qs.byKey[k]
	if q == nil {
		if last := len(qs.spare) - 1; last >= 0 {
			q, qs.spare = qs.spare[last], qs.spare[:last]
		} else {
			q = new(queue[T])
		}
		if qs.byKey == nil {
			qs.byKey = map[key]*queue[T]{}
		}
		qs.byKey[k] = q
	}
	if len(q.items) == cap(q.items) && q.head > len(q.items)/2 {
		q.items, q.head = slices.Delete(q.items, 0, q.head), 0
	}
	q.items = append(q.items, item)
}

func (qs *queues[T]) pop(k key) (item T, ok bool) {
	q := qs.byKey[k]
	if q == nil {
		return item, false
	}
	item, q.items[q.head] = q.items[q.head], item
	q.head++
	qs.retire(k, q)
	return item, true
}

func (qs *queues[T]) remove(k key, item T) bool {
	i := slices.Index(qs.all(k), item)
	if i < 0 {
		return false
	}
	q := qs.byKey[k]
	q.items = slices.Delete(q.items, q.head+i, q.head+i+1)
	qs.retire(k, q)
	return true
}

func (qs *queues[T]) all(k key) []T {
	if q := qs.byKey[k]; q != nil {
		return q.items[q.head:]
	}
	return nil
}

// retire drops q if it is empty.
func (qs *queues[T]) retire(k key, q *queue[T]) {
	if q.head == len(q.items) {
		q.items, q.head = q.items[:0], 0
		delete(qs.byKey, k)
		qs.spare = append(qs.spare, q)
	}
}
