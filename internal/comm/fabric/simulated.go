package fabric

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
)

// RunSimulated runs body on goroutines that behave as processes: rank r is on
// hosts[r], all traffic takes the protocol that MPI carries, and each host has
// shmBytes of shared memory. Unlike real shared memory, the race detector sees
// it. The result is as for Run.
func RunSimulated(ctx context.Context, hosts []int, shmBytes int64, body Body) error {
	n := len(hosts)
	if err := checkRanks(n); err != nil {
		return err
	}
	numbers, names := numberHosts(hosts, func(rank int) string { return fmt.Sprint("host", hosts[rank]) })
	memories := make([]*memory, len(names))
	if size := shmBytes - shmBytes%pageSize; size > 0 {
		for host := range memories {
			memories[host] = newMemory(newHeapBacking(pageSize+size), block{pageSize, size})
		}
	}
	net := &network{events: make([][]Event, n), payloads: map[payloadKey]payload{}}
	doors := make(map[int]door, n)
	for rank := range n {
		doors[rank] = newDoor()
	}

	errs := make([]error, n)
	var ranks sync.WaitGroup
	for rank := range n {
		p := newProcess(ctx, &simulatedLink{net: net, rank: rank}, rank, n)
		e := p.e
		e.world.hosts, e.world.hostNames = numbers, names
		e.pace.goroutines = true
		e.memory = memories[numbers[rank]]
		e.wire.door, e.wire.doors, e.wire.deaf = doors[rank], doors, false
		ranks.Go(func() {
			p.startServer()
			errs[rank] = p.Run(body)
		})
	}
	ranks.Wait()
	for _, err := range errs {
		if failure, ok := errors.AsType[*RankError](err); ok {
			return errs[failure.Rank] // the original, not a copy from the wire
		}
	}
	return nil
}

// heapBacking is shared memory for simulated processes.
type heapBacking struct{ data func() []byte }

func newHeapBacking(size int64) heapBacking {
	return heapBacking{sync.OnceValue(func() []byte { return make([]byte, size) })}
}

func (h heapBacking) bytes() []byte { return h.data() }

// commit dirties the block, to expose code that expects zeros.
func (h heapBacking) commit(b block) bool {
	data := h.data()[b.offset:][:b.size]
	data[0] = 0xA5
	for n := 1; n < len(data); n *= 2 {
		copy(data[n:], data[:n])
	}
	return true
}

func (heapBacking) release(block) {}

func (heapBacking) close() {}

// network joins the links of simulated processes.
type network struct {
	mu       sync.Mutex
	events   [][]Event // by rank
	payloads map[payloadKey]payload
}

type payloadKey struct {
	from   int
	ticket uint64
}

type payload struct {
	send  *Transfer
	parts [][]byte
}

type simulatedLink struct {
	net     *network
	rank    int
	started int
}

func (l *simulatedLink) Post(to int, header []byte, parts [][]byte) {
	frame := bytes.Clone(header)
	for _, p := range parts {
		frame = append(frame, p...)
	}
	l.net.mu.Lock()
	defer l.net.mu.Unlock()
	l.net.events[to] = append(l.net.events[to], Event{From: l.rank, Frame: frame})
}

func (l *simulatedLink) Start(t *Transfer, sending bool, peer int, ticket uint64, parts [][]byte, _ int) {
	l.started++
	n := l.net
	n.mu.Lock()
	defer n.mu.Unlock()
	if sending {
		n.payloads[payloadKey{l.rank, ticket}] = payload{t, parts}
		return
	}
	k := payloadKey{peer, ticket}
	p := n.payloads[k]
	delete(n.payloads, k)
	copyParts(parts, p.parts)
	n.events[peer] = append(n.events[peer], Event{Done: p.send})
	n.events[l.rank] = append(n.events[l.rank], Event{Done: t})
}

func (l *simulatedLink) Poll() (Event, bool) {
	l.net.mu.Lock()
	defer l.net.mu.Unlock()
	events := l.net.events[l.rank]
	if len(events) == 0 {
		return Event{}, false
	}
	event := events[0]
	events[0], l.net.events[l.rank] = Event{}, events[1:]
	if event.Done != nil {
		l.started--
	}
	return event, true
}

func (l *simulatedLink) Busy() bool { return l.started > 0 }

func (l *simulatedLink) Abort(message string) { panic(message) }
