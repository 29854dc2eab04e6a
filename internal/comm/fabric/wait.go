package fabric

import (
	"context"
	"runtime"
	"time"

	"github.com/collio/collio/internal/comm/shm"
)

// How a wait spends its time: it spins, then yields its core, then sleeps.
const (
	// Only a rank with a core of its own spins. It does so for longer than a
	// wake-up takes, or two ranks could keep sleeping in turns.
	spinTime = 100 * time.Microsecond
	// Await watches only its bell for so long, before it polls the link too.
	listenTime = 10 * time.Microsecond
	// A rank that shares its core counts turns instead: a poll may yield again.
	listenTurns = 64

	yieldCrowded = 200 * time.Microsecond
	yieldAlone   = 2 * time.Millisecond  // nobody else wants the core, or no doorbell will ring
	yieldMoving  = 20 * time.Millisecond // a payload moves only while both sides poll

	// A sleep is an eighth of the time waited so far, within these bounds, so
	// that news which rings no bell is late by a small fraction at most.
	shortestSleep = 50 * time.Microsecond
	longestSleep  = 4 * time.Millisecond

	// A yield to a thread that computes loses a whole time slice, whereas a
	// sleeper that is rung preempts it. So after a slow yield, waits that
	// a bell will end go straight to sleep for a multiple of the time lost.
	slowYield    = 2 * time.Millisecond
	yieldPenalty = 16
	maxPenalty   = 100 * time.Millisecond

	// An idle server has to look for requests from ranks that cannot ring it:
	// every longestSleep at first, and every deafSleep when none has come for
	// attentionSpan. If all can ring, it looks only for safety's sake.
	firstDoze     = time.Millisecond
	attentionSpan = 100 * time.Millisecond
	deafSleep     = 16 * time.Millisecond
	dormantSleep  = 250 * time.Millisecond
)

var epoch = time.Now()

// clock reads only the monotonic time, which is the cheaper half of time.Now.
func clock() time.Duration { return time.Since(epoch) }

// pace is what decides how a rank waits.
type pace struct {
	crowded    bool // it shares its cores with other ranks
	goroutines bool // those ranks are goroutines of this process
}

// pacer is the state of one wait.
type pacer struct {
	e        *Endpoint
	start    time.Duration
	pauses   int
	bellOnly bool // whatever ends the wait rings the bell
}

// restart is for when something has happened, and more is likely to.
func (p *pacer) restart() { p.pauses = 0 }

// pause passes some time, but does not sleep on once b differs from old. It
// reports whether the wait has only just begun.
func (p *pacer) pause(b *shm.Bell, old uint32) (fresh bool) {
	now := clock()
	if p.pauses++; p.pauses == 1 {
		p.start = now
	}
	waited := now - p.start
	switch pace := p.e.pace; {
	case pace.goroutines && p.pauses < 8:
		runtime.Gosched()
	case !pace.goroutines && !pace.crowded && waited < spinTime:
		return p.bellOnly && waited < listenTime
	case !pace.goroutines && waited < p.yieldTime() && (p.e.wire.deaf && !p.bellOnly || int64(now) >= p.e.wire.yieldFrom.Load()):
		shm.YieldCore()
		if lost := clock() - now; lost > slowYield {
			p.e.wire.yieldFrom.Store(int64(now + min(yieldPenalty*lost, maxPenalty)))
		}
		return pace.crowded && p.bellOnly && p.pauses%listenTurns != 0
	case p.pauses%2 == 1:
		// MPI may need one poll to move a frame, and a second to report it.
	default:
		b.Sleep(old, min(max(waited/8, shortestSleep), p.sleepLimit()))
	}
	return false
}

func (p *pacer) yieldTime() time.Duration {
	switch w := p.e.wire; {
	case w.moving.Load() > 0:
		return yieldMoving
	case w.deaf || !p.e.pace.crowded:
		return yieldAlone
	}
	return yieldCrowded
}

func (p *pacer) sleepLimit() time.Duration {
	if w := p.e.wire; w != nil && w.moving.Load() > 0 {
		return longestSleep / 8
	}
	return longestSleep
}

// stops are the channels that end a wait early; nil ones never do.
type stops [3]<-chan struct{}

func (s *stops) any() bool { return ready(s[0]) || ready(s[1]) || ready(s[2]) }

// block takes a token from done and reports true, unless it is stopped first.
// In a process, the waiting goroutines take turns to poll the link, so that
// only one of them spins or occupies a thread.
func (e *Endpoint) block(done chan struct{}, stop *stops) bool {
	var turn chan struct{}
	if e.wire != nil {
		if turn = e.wire.turn; ready(turn) {
			return e.wire.pollUntil(done, stop)
		}
		e.nudge()
	}
	select {
	case <-done:
		return true
	case <-turn:
		return e.wire.pollUntil(done, stop)
	case <-stop[0]:
	case <-stop[1]:
	case <-stop[2]:
	}
	return false
}

// Wait waits for a token from Signal, until ctx or Context ends. It keeps the link moving.
func (e *Endpoint) Wait(ctx context.Context, done chan struct{}) error {
	if ready(done) || e.block(done, &stops{ctx.Done(), e.world.ctx.Done()}) {
		return nil
	}
	return e.interrupted(ctx)
}

// Signal puts a token into done, which has room for it.
func (e *Endpoint) Signal(done chan struct{}) {
	done <- struct{}{}
	e.nudge()
}

// nudge wakes the goroutine whose turn it is to poll.
func (e *Endpoint) nudge() {
	if e.wire != nil {
		e.lock()
		e.wire.door.Client.Ring()
		e.unlock()
	}
}

// pollUntil is block for the goroutine that holds the turn, which it gives back.
func (w *wire) pollUntil(done chan struct{}, stop *stops) bool {
	defer func() { w.turn <- struct{}{} }()
	patience := pacer{e: w.e}
	bell := w.door.Client
	for rung := bell.Load(); ; {
		active := w.poll(done)
		switch {
		case ready(done):
			return true
		case stop.any():
			return false
		case !active:
			patience.pause(bell, rung)
		}
		if now := bell.Load(); active || now != rung {
			rung = now
			patience.restart()
		}
	}
}

// mostAwaiting bounds the goroutines that sleep on a bell, since each takes a thread.
const mostAwaiting = 4

// Await waits until b.Load() != old, or Context ends. It keeps the link, and
// with it the program's own MPI messages, moving: seldom, if the wait is for the bell only.
func (e *Endpoint) Await(b *shm.Bell, old uint32, bellOnly bool) error {
	for nap := shortestSleep; e.awaiting.Add(1) > mostAwaiting; nap = min(2*nap, deafSleep) {
		if e.awaiting.Add(-1); b.Load() != old {
			return nil
		}
		time.Sleep(nap)
	}
	defer e.awaiting.Add(-1)
	for patience := (pacer{e: e, bellOnly: bellOnly}); b.Load() == old; {
		if patience.pause(b, old) || b.Load() != old {
			continue
		}
		if e.wire != nil && e.wire.poll(nil) {
			patience.restart()
		}
		if err := interruption(e.world.ctx); err != nil && b.Load() == old {
			return err
		}
	}
	return nil
}

// Poll makes what progress the link can without waiting.
func (e *Endpoint) Poll() { e.wire.poll(nil) }

// doze is how the server goroutine of a process passes idle time. A frame can
// lag behind its doorbell, so after each ring the server looks again at
// growing intervals.
type doze struct {
	rung         uint32
	sleep, slept time.Duration // last time, and since the last ring
}

// listen polls the link. What happens after it cuts the next rest short.
func (d *doze) listen(w *wire) {
	if rung := w.door.Server.Load(); rung != d.rung {
		*d = doze{rung: rung}
	}
	w.poll(nil)
	w.poll(nil) // for a frame that the first only moved
}

func (d *doze) rest(w *wire) {
	d.sleep = min(max(4*d.sleep, firstDoze), dormantSleep)
	w.e.lock()
	switch busy := w.link.Busy(); {
	case (busy || w.deaf) && d.slept < attentionSpan:
		d.sleep = min(d.sleep, longestSleep)
	case busy || w.deaf:
		d.sleep = min(d.sleep, deafSleep)
	}
	w.dormant = d.sleep > longestSleep
	w.e.unlock()
	d.slept += d.sleep
	w.door.Server.Sleep(d.rung, d.sleep)
}
