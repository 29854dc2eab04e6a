// Package agree gives every rank the outcome of a step that may have failed on
// only some, so that all go on or all stop. Every function is collective.
package agree

import (
	"cmp"
	"context"
	"time"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/transport"
)

// grace is how long a rank whose context has ended still waits for the others,
// to tell them so. Without it they would wait for that rank in vain.
const grace = 5 * time.Second

// ErrZeroComm is the error for a rank that Split has left out.
var ErrZeroComm = fault.New(fault.Argument, "the communicator is the zero Comm")

// Error returns, on every rank, the error of the lowest rank that has one. A
// context that has ended counts as an error.
func Error(ctx context.Context, c transport.Comm, err error) error {
	if c == (transport.Comm{}) {
		return ErrZeroComm
	}
	if err == nil {
		err = ctx.Err()
	}
	patient, release := Patient(ctx)
	defer release()
	first := []int64{int64(c.Size())}
	if err != nil {
		first[0] = int64(c.Rank())
	}
	if lost := transport.Allreduce(patient, c, first, transport.Min); lost != nil {
		return cmp.Or(err, lost)
	}
	root := int(first[0])
	if root == c.Size() {
		return nil
	}
	report, lost := fabric.Handle(c).Group().Bcast(patient, root, fault.Encode(c.Rank(), err))
	switch {
	case lost != nil:
		return cmp.Or(err, lost)
	case root == c.Rank():
		return fault.From(root, err)
	}
	return fault.Decode(report)
}

// Root runs step on rank 0, and returns its result on every rank.
func Root(ctx context.Context, c transport.Comm, step func() ([]byte, error)) (result []byte, err error) {
	if c.Rank() == 0 {
		result, err = step()
	}
	if err := Error(ctx, c, err); err != nil {
		return nil, err
	}
	patient, release := Patient(ctx)
	defer release()
	return fabric.Handle(c).Group().Bcast(patient, 0, result)
}

// Patient returns a context that ends a little after ctx does, for the short
// exchanges that keep the ranks in step. It is not collective.
func Patient(ctx context.Context) (patient context.Context, release func()) {
	patient, cancel := context.WithCancel(context.WithoutCancel(ctx))
	done := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		defer close(done)
		defer cancel()
		select {
		case <-time.After(grace):
		case <-patient.Done():
		}
	})
	return patient, func() {
		cancel()
		if !stop() {
			<-done
		}
	}
}
