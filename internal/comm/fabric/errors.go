package fabric

import (
	"context"
	"errors"
	"fmt"

	"github.com/collio/collio/internal/base/fault"
)

var (
	// ErrFinished ends a wait for a rank whose body has returned.
	ErrFinished = errors.New("has already returned, so waiting for it would never end")
	// ErrTruncated is the result of a receive that is too short for its message.
	ErrTruncated = errors.New("message is longer than the receive buffer")
	// ErrMismatch is the result of a collective on which the ranks disagree.
	ErrMismatch = fault.New(fault.NotSame, "ranks must make the same collective calls in the same order")
	// ErrEnded is the cause of an endpoint's Context after a run without failure.
	ErrEnded = errors.New("the run has ended")
)

// RankError is the failure that ended a run, and the world rank where it arose.
type RankError struct {
	Rank int
	Err  error
}

func (e *RankError) Error() string { return fmt.Sprintf("rank %d: %v", e.Rank, e.Err) }

func (e *RankError) Unwrap() error { return e.Err }

func finishedError(worldRank int) error {
	return fmt.Errorf("rank %d %w", worldRank, ErrFinished)
}

// interruption returns nil while ctx lives, and then an error that matches
// both ctx.Err and its cause.
func interruption(ctx context.Context) error {
	err := ctx.Err()
	if err == nil {
		return nil
	}
	cause := context.Cause(ctx)
	if errors.Is(cause, err) {
		return cause
	}
	return fmt.Errorf("%w: %w", err, cause)
}

// refusal stands in for a message that its sender gave up. It is passed on
// unchanged, so that it names the first rank that did.
type refusal struct{ RankError }

func (r *refusal) Error() string { return fmt.Sprintf("rank %d gave up: %v", r.Rank, r.Err) }

func refuse(worldRank int, cause error) *refusal {
	if r, ok := errors.AsType[*refusal](cause); ok {
		return r
	}
	return &refusal{RankError{Rank: worldRank, Err: cause}}
}
