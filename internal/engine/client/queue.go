package client

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/team"
)

// queue runs calls one at a time, in order. A caller that finds it idle runs
// its call itself; otherwise a goroutine of its own works the queue off and ends.
type queue struct {
	ep    *fabric.Endpoint
	mu    sync.Mutex
	busy  bool
	calls []func()
}

func (q *queue) tryEnter() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	idle := !q.busy
	q.busy = true
	return idle
}

func (q *queue) leave() {
	if first := q.next(); first != nil {
		q.ep.Go(func() {
			for call := first; call != nil; call = q.next() {
				call()
			}
		})
	}
}

func (q *queue) next() (call func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.busy = len(q.calls) > 0; q.busy {
		call, q.calls[0], q.calls = q.calls[0], nil, q.calls[1:]
	}
	return call
}

func (q *queue) push(call func()) {
	q.mu.Lock()
	idle := !q.busy
	q.busy, q.calls = true, append(q.calls, call)
	q.mu.Unlock()
	if idle {
		q.leave()
	}
}

// drain waits for the calls that have been pushed so far.
func (q *queue) drain(ctx context.Context) error {
	if q.tryEnter() {
		q.leave()
		return nil
	}
	_, err := q.start(ctx, func(*Job) (int64, error) { return 0, nil }).Result()
	return err
}

// Job is a call that runs on a goroutine of its own.
//
// Until it commits, a job has not touched the caller's buffer, and the end of
// its context ends it at once as far as the caller can see. A collective one
// still takes its turn afterwards, to tell the other ranks.
type Job struct {
	state      atomic.Int32
	cancelable bool
	done       chan struct{}
	n          int64
	err        error
}

const (
	jobWaiting = iota
	jobCommitted
	jobAbandoned
)

// Ended returns a job that has its result.
func Ended(n int64, err error) *Job {
	j := &Job{done: make(chan struct{})}
	j.end(n, err)
	return j
}

func (q *queue) start(ctx context.Context, call func(*Job) (int64, error)) *Job {
	j := &Job{cancelable: ctx.Done() != nil, done: make(chan struct{})}
	stop := context.AfterFunc(ctx, func() {
		if j.state.CompareAndSwap(jobWaiting, jobAbandoned) {
			j.end(0, team.Canceled(ctx))
		}
	})
	q.push(func() {
		n, err := int64(0), errPanicked
		defer func() {
			if stop(); j.commit() {
				j.end(n, err)
			}
		}()
		n, err = call(j)
	})
	return j
}

var errPanicked = fault.New(fault.Other, "the call panicked")

// commit reports whether the caller still waits, and if so makes it wait to the end.
// A call that runs on the caller's goroutine has a nil job.
func (j *Job) commit() bool {
	return j == nil || j.state.CompareAndSwap(jobWaiting, jobCommitted) || j.state.Load() == jobCommitted
}

func (j *Job) end(n int64, err error) {
	j.n, j.err = n, err
	close(j.done)
}

// Done is closed when the job has ended.
func (j *Job) Done() <-chan struct{} { return j.done }

// Result waits for the job, and returns the bytes that it moved.
func (j *Job) Result() (int64, error) {
	<-j.done
	return j.n, j.err
}
