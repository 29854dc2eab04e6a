package modelled

import (
	"context"
	"sync"
	"time"
)

// maxCredit is the most lateness that a client makes up for on its next request.
const maxCredit = 20 * time.Millisecond

// seat is a client's place in the machine.
type seat struct{ client, node int }

var machines sync.Map // Model → *queues

// queues says when each link and node of a machine will be free.
type queues struct {
	mu           sync.Mutex
	links, nodes map[int]time.Time
}

func queuesOf(m Model) *queues {
	q, _ := machines.LoadOrStore(m, &queues{links: map[int]time.Time{}, nodes: map[int]time.Time{}})
	return q.(*queues)
}

// book queues a request, and returns when it ends.
func (q *queues) book(at seat, arrival time.Time, link, node time.Duration) time.Time {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.links[at.client] = later(q.links[at.client], arrival).Add(link)
	q.nodes[at.node] = later(q.nodes[at.node], arrival).Add(node)
	return later(q.links[at.client], q.nodes[at.node])
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func sleepUntil(ctx context.Context, end time.Time) error {
	left := time.Until(end)
	if left <= 0 {
		return nil
	}
	timer := time.NewTimer(left)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
