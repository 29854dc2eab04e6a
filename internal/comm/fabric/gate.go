package fabric

import (
	"sync"
	"time"
)

const (
	// gateRanks is the least number of goroutine ranks for which a gate is
	// cheaper than messages.
	gateRanks = 32
	// gatePatience is how long a gate waits for the next rank to arrive.
	gatePatience = 20 * time.Millisecond
)

// gate is a barrier for goroutine ranks that arrive close together: each parks
// once, on one channel. It knows nothing of contexts, failures or ranks in
// other calls. Instead it gives up when arrivals cease, and all ranks hold the
// barrier by messages, which deal with those.
type gate struct {
	mu           sync.Mutex
	absent, seen int // now, and when the timer last looked
	timer        *time.Timer
	ended        bool
	passed       bool
	end          chan struct{}
}

func newGate(ranks int) *gate {
	g := &gate{absent: ranks, seen: ranks, end: make(chan struct{})}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.timer = time.AfterFunc(gatePatience, g.look)
	return g
}

func (g *gate) look() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.absent == g.seen {
		g.finish(false)
	} else if !g.ended {
		g.seen = g.absent
		g.timer.Reset(gatePatience)
	}
}

func (g *gate) finish(passed bool) {
	if !g.ended {
		g.ended, g.passed = true, passed
		g.timer.Stop()
		close(g.end)
	}
}

// passGate reports whether all ranks have arrived without error. The answer is
// the same on all.
func (r *round) passGate() bool {
	ranks := r.g.size
	if !r.g.e.InProcess() || ranks < gateRanks {
		return false
	}
	g := r.g.e.Shared(r.id(), ranks, func() any { return newGate(ranks) }).(*gate)
	g.mu.Lock()
	if g.absent--; g.absent == 0 || r.err != nil {
		g.finish(r.err == nil)
	}
	g.mu.Unlock()
	<-g.end
	return g.passed
}
