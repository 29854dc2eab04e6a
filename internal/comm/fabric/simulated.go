package fabric

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/collio/collio/internal/comm/shm"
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
	memories := make([]*shm.Memory, len(names))
	for host := range memories {
		memories[host] = shm.Simulate(shmBytes)
	}
	net := &network{events: make([][]Event, n), payloads: map[payloadKey]payload{}}
	doors := make(map[int]shm.Door, n)
	for rank := range n {
		doors[rank] = shm.NewDoor()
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
	send *Transfer
	data []byte
}

type simulatedLink struct {
	net     *network
	rank    int
	started int
}

func (l *simulatedLink) Post(to int, header, data []byte) {
	frame := slices.Concat(header, data)
	l.net.mu.Lock()
	defer l.net.mu.Unlock()
	l.net.events[to] = append(l.net.events[to], Event{From: l.rank, Frame: frame})
}

func (l *simulatedLink) Start(t *Transfer, sending bool, peer int, ticket uint64, data []byte) {
	l.started++
	n := l.net
	n.mu.Lock()
	defer n.mu.Unlock()
	if sending {
		n.payloads[payloadKey{l.rank, ticket}] = payload{t, data}
		return
	}
	k := payloadKey{peer, ticket}
	p := n.payloads[k]
	delete(n.payloads, k)
	copy(data, p.data)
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
