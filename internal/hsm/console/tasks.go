package console

import (
	"context"
	"crypto/rand"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/errno"
)

const (
	maxRunning = 16 // tasks of one user
	maxEnded   = 32 // that are remembered for one user
	// newsTime is how long every page shows the end of a task that was slow.
	newsTime = time.Minute
)

// task is the work that one button began. It outlasts its request, since a stage
// may wait hours for an operator.
type task struct {
	id           string
	What         string
	Result, Tone string
	began, ended time.Time
}

func (t *task) running() bool { return t.ended.IsZero() }

type taskTable struct {
	mu      sync.Mutex
	byUser  map[uint64][]*task // newest first
	closed  bool
	workers sync.WaitGroup
}

// start runs work in the background. done is closed once its result can be seen.
func (t *taskTable) start(user uint64, what string, now func() time.Time, work func() (string, error)) (id string, done <-chan struct{}, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	running, ended := 0, 0
	kept := slices.DeleteFunc(slices.Clone(t.byUser[user]), func(old *task) bool {
		if old.running() {
			running++
			return false
		}
		ended++
		return ended >= maxEnded
	})
	switch {
	case t.closed:
		return "", nil, context.Canceled
	case running >= maxRunning:
		return "", nil, errno.Errorf(syscall.EAGAIN, "you have %d actions in progress, which is the limit: wait for one to end", running)
	case t.byUser == nil:
		t.byUser = make(map[uint64][]*task)
	}
	begun, end := &task{id: rand.Text()[:10], What: what, Result: "In progress…", Tone: busy, began: now()}, make(chan struct{})
	t.byUser[user] = slices.Insert(kept, 0, begun)
	t.workers.Go(func() {
		defer close(end)
		result, err := work()
		t.mu.Lock()
		defer t.mu.Unlock()
		if begun.Result, begun.Tone, begun.ended = result, good, now(); err != nil {
			begun.Result, begun.Tone = "Failed: "+err.Error(), bad
		}
	})
	return begun.id, end, nil
}

// news returns the tasks that a page should show: the one that it names, those that
// are running, and those that have just ended after their own page was sent.
func (t *taskTable) news(user uint64, named string, now time.Time) (tasks []task) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, each := range t.byUser[user] {
		if each.id == named || each.running() || each.ended.Sub(each.began) >= actionWait && now.Sub(each.ended) < newsTime {
			tasks = append(tasks, *each)
		}
	}
	return tasks
}

// close waits for the tasks, whose context must have ended.
func (t *taskTable) close() {
	t.mu.Lock()
	t.closed = true
	t.mu.Unlock()
	t.workers.Wait()
}
