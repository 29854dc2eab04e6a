package fabric

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/collio/collio/internal/comm/shm"
)

// Process is a rank that is a process, from Join to Leave.
type Process struct {
	e       *Endpoint
	control *Group
	mapped  *shm.Memory // what Leave has to unmap
	server  sync.WaitGroup
	serials atomic.Uint64
}

// Join makes this process a rank of the world behind link, and starts its
// server. It is collective. ctx is the parent of the context given to a body.
func Join(ctx context.Context, link Link, place Place) (*Process, error) {
	p := newProcess(ctx, link, place.Rank, place.Size)
	if err := p.settleIn(place); err != nil {
		return nil, fmt.Errorf("join the other ranks: %w", err)
	}
	p.startServer()
	return p, nil
}

func newProcess(ctx context.Context, link Link, rank, size int) *Process {
	e := newEndpoint(newWorld(ctx, size), rank)
	e.wire = newWire(e, link)
	e.pace.crowded = true // until we know better
	return &Process{e: e, control: e.newGroup(controlID)}
}

func (p *Process) startServer() {
	p.e.startService()
	p.server.Go(p.e.serve)
}

// Run runs body as this rank, and then leaves.
func (p *Process) Run(body Body) error {
	var running sync.WaitGroup
	running.Go(func() { p.e.runBody(body) })
	running.Wait()
	return p.Leave()
}

// Serial returns a number that no other call in the world returns, never 0.
func (p *Process) Serial() uint64 {
	return p.serials.Add(1)*uint64(p.e.Size()) + uint64(p.e.rank)
}

// Group returns the group of the given world ranks, this one among them, or of
// the whole world for nil. It keeps members. They must agree on one Serial.
func (p *Process) Group(serial uint64, members []int32) *Group {
	g := p.e.newGroup(foreignID.child(byForeign, serial, 0))
	if members != nil {
		g.members, g.size, g.rank = members, len(members), slices.Index(members, int32(g.rank))
	}
	return g
}

// Until keeps the link moving until done reports true. No doorbell tells of
// that, so it asks at growing intervals.
func (p *Process) Until(done func() bool) {
	var never shm.Bell
	patience := pacer{e: p.e}
	for !done() {
		p.e.wire.poll(nil)
		patience.pause(&never, 0)
	}
}

// Leave is the collective end of the world. Afterwards the link is idle and
// holds nothing. Every rank returns the same failure, if there was one.
func (p *Process) Leave() error {
	e, w, ctx := p.e, p.e.wire, context.Background()
	// The control group's waits are never interrupted, and all ranks make the
	// same calls, so its collectives cannot fail.

	// Serve until every body has returned.
	e.depart()
	_ = p.control.Barrier(ctx)

	// Background work may need other ranks to let go of its payloads.
	e.world.end(ErrEnded)
	e.tasks.wait()
	_ = p.control.Barrier(ctx)

	// Nothing new is sent now, so a sum of zero means that all has arrived.
	e.locked(w.mute)
	for p.framesInFlight() != 0 {
		w.poll(nil)
	}
	verdict := p.agreeOnFailure()
	p.Until(func() (idle bool) {
		e.locked(func() { idle = !w.link.Busy() })
		return idle
	})

	e.locked(w.stopDeadline)
	e.stopServer()
	p.server.Wait()
	<-w.turn // nobody sleeps on a doorbell from here on
	e.locked(w.close)
	w.turn <- struct{}{}
	p.mapped.Close()
	if verdict != nil {
		return verdict
	}
	return e.world.err()
}

func (e *Endpoint) locked(f func()) {
	e.lock()
	defer e.unlock()
	f()
}

func (p *Process) framesInFlight() uint64 {
	var sum []byte
	p.e.locked(func() { sum = binary.LittleEndian.AppendUint64(nil, uint64(p.e.wire.inFlight)) })
	_ = p.control.Allreduce(context.Background(), sum, func(left, right []byte) {
		binary.LittleEndian.PutUint64(left, binary.LittleEndian.Uint64(left)+binary.LittleEndian.Uint64(right))
	})
	return binary.LittleEndian.Uint64(sum)
}

// agreeOnFailure returns the first failure that rank 0 heard of. The rank on
// which it arose returns the original.
func (p *Process) agreeOnFailure() *RankError {
	var report []byte
	mine := p.e.world.failure.Load()
	if mine != nil {
		report = encodeError(mine)
	}
	if report, _ = p.control.Bcast(context.Background(), 0, report); len(report) == 0 {
		return nil
	}
	first := decodeError(report)
	if mine != nil && mine.Rank == first.Rank {
		return mine
	}
	return first
}

// fail spreads the first failure through rank 0, so that even if all ranks
// fail there are only two frames for each.
func (w *wire) fail(failure *RankError) {
	e := w.e
	if !e.world.fail(failure) {
		return
	}
	w.door.Client.Ring()
	if e.rank == 0 {
		for rank := 1; rank < e.Size(); rank++ {
			w.postError(rank, header{kind: kindFailure}, failure)
		}
	} else if failure.Rank == e.rank {
		w.postError(0, header{kind: kindFailure}, failure)
	}
	w.startDeadline(failure)
}

// startDeadline ends the job if the world is not left within the grace period.
// A rank that is itself late speaks first; the others give it time to.
func (w *wire) startDeadline(failure *RankError) {
	if w.grace == 0 {
		return
	}
	e, grace := w.e, w.grace
	w.deadline = time.AfterFunc(grace, func() {
		if !ready(e.departure.finished) {
			w.link.Abort(fmt.Sprintf("%v\nrank %d has not stopped %v later: ending the job", failure, e.rank, grace))
			return
		}
		e.lock()
		defer e.unlock()
		if w.grace != 0 {
			w.deadline = time.AfterFunc(grace, func() {
				w.link.Abort(fmt.Sprintf("%v\nsome ranks have not stopped %v later: ending the job", failure, 2*grace))
			})
		}
	})
}

func (w *wire) stopDeadline() {
	w.grace = 0
	if w.deadline != nil {
		w.deadline.Stop()
	}
}

// mute ends all sending, and lets go of the payloads that nobody took.
func (w *wire) mute() {
	w.muted = true
	for k := range w.e.early.byKey {
		for _, m := range w.e.early.all(k) {
			if m.ticket != 0 {
				w.drain(m)
				m.refusal = refuse(w.e.rank, ErrEnded)
			}
		}
	}
}

// close cuts the wire off from the link and from shared memory, so that a
// goroutine which outlives the run gets errors and not faults.
func (w *wire) close() {
	w.closed, w.dormant, w.door, w.doors = true, false, shm.NewDoor(), nil
	for ticket, t := range w.withdrawing {
		delete(w.withdrawing, ticket)
		w.settle(t)
	}
}
