package faulty

import (
	"context"
	"slices"
	"time"
)

// Match chooses calls. It sees them one at a time, so it may keep state, but it
// must not use the Driver.
type Match func(Call) bool

// Every matches all calls of the given kinds, or of any kind if none is given.
func Every(ops ...Op) Match {
	return func(c Call) bool { return len(ops) == 0 || slices.Contains(ops, c.Op) }
}

// Nth matches only the nth call, counted from 1, among those that Every would.
func Nth(n int, ops ...Op) Match {
	return counting(ops, func(seen int) bool { return seen == n })
}

// From matches the call that Nth would, and all such calls after it.
func From(n int, ops ...Op) Match {
	return counting(ops, func(seen int) bool { return seen >= n })
}

func counting(ops []Op, accept func(seen int) bool) Match {
	seen, wanted := 0, Every(ops...)
	return func(c Call) bool {
		if !wanted(c) {
			return false
		}
		seen++
		return accept(seen)
	}
}

// Fault runs on the caller's goroutine. If it returns an error, the call fails
// with it and has no effect, except that a failed Close still closes.
type Fault func(context.Context, Call) error

// Fail fails a call with err.
func Fail(err error) Fault {
	return func(context.Context, Call) error { return err }
}

// Delay holds a call for d, or until its context is done.
func Delay(d time.Duration) Fault {
	return func(ctx context.Context, _ Call) error { return await(ctx, time.After(d)) }
}

// Block holds a call until release is closed, or its context is done.
func Block(release <-chan struct{}) Fault {
	return func(ctx context.Context, _ Call) error { return await(ctx, release) }
}

func await[T any](ctx context.Context, event <-chan T) error {
	select {
	case <-event:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
