package client

import (
	"cmp"
	"context"
	"io"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/service"
	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/storage"
)

// The collective calls, as far as ranks must not mix them.
const (
	callRead team.Call = iota + 1
	callWrite
	callReadOrdered
	callWriteOrdered
	callSetView
	callSetHints
	callSetAtomic
	callSetSize
	callPreallocate
	callSync
	callSeekShared
	callClose
)

var errLeftOut = fault.New(fault.NotSame, "some ranks have made more collective reads and writes than others; all must make the same calls in the same order")

// enter reports whether a blocking collective call can run on the caller's
// goroutine, in which case it must leave the queue afterwards. It can if it is
// next in line and needs no help to give up when ctx ends.
func (s *Session) enter(ctx context.Context) bool {
	if !s.collectives.tryEnter() {
		return false
	}
	if ctx.Done() == nil || s.team != nil && s.team.CanLeave() && s.config.Load().policy == nil {
		return true
	}
	s.collectives.leave()
	return false
}

// run makes a blocking collective call.
func (s *Session) run(ctx context.Context, call func(*Job) (int64, error)) (int64, error) {
	if s.enter(ctx) {
		defer s.collectives.leave()
		return call(nil)
	}
	return s.collectives.start(ctx, call).Result()
}

// arrive readies the team's next reduction. It returns the error that this rank
// is to bring to it, and apart from that one that ends the call on all ranks.
func (s *Session) arrive(ctx context.Context, j *Job, err error) (bring, over error) {
	if over = s.join(); over == nil && j != nil && j.cancelable {
		over = s.team.Gather()
	}
	if over == nil && !j.commit() {
		err = cmp.Or(err, team.Canceled(ctx))
	}
	return err, over
}

// together makes a collective call that moves no data. Once all ranks have
// checked in without error, and with their own accesses done, each calls then.
func (s *Session) together(ctx context.Context, sum *team.Summary, refusal error, then func(config) error) error {
	var work team.Work
	if sum.Call == callSetView && s.pointer != nil {
		work = func(*team.Summary) error { s.pointer.Store(0); return nil }
	}
	_, err := s.run(ctx, func(j *Job) (int64, error) {
		s.trace.BeginControl()
		defer s.trace.End()
		err, over := s.arrive(ctx, j, cmp.Or(refusal, s.independents.drain(ctx)))
		if over != nil {
			return 0, over
		}
		sum.Least, sum.Most = s.dispatched, s.dispatched
		if err := s.team.CheckIn(ctx, sum, err, work); err != nil {
			return 0, err
		}
		// Ranks that went ahead under a policy are in step again from here on.
		if s.dispatched = sum.Most; s.dispatched != sum.Least {
			return 0, errLeftOut
		}
		s.trace.Enter(trace.Control)
		return 0, then(*s.config.Load())
	})
	return err
}

// onFirst has rank 0 call do, and gives all ranks the result, which is not negative.
func (s *Session) onFirst(ctx context.Context, do func() (int64, error)) (int64, error) {
	sum := team.Blank(0)
	var err error
	if s.group.Rank() == 0 {
		sum.Least, err = do()
	}
	// What is done is done, so a context that ends now must not fail the call.
	if err := s.team.Reduce(context.WithoutCancel(ctx), &sum, err); err != nil {
		return 0, err
	}
	return sum.Least, nil
}

// SetSize truncates or extends the file. It is collective.
func (s *Session) SetSize(ctx context.Context, size int64, err error) error {
	return s.resize(ctx, callSetSize, size, err, func() error { return s.handle.Truncate(ctx, size) })
}

// Preallocate makes sure of space for the file's first size bytes. It is collective.
func (s *Session) Preallocate(ctx context.Context, size int64, err error) error {
	return s.resize(ctx, callPreallocate, size, err, func() error { return storage.Preallocate(ctx, s.handle, size) })
}

func (s *Session) resize(ctx context.Context, call team.Call, size int64, err error, do func() error) error {
	sum := team.Blank(call)
	sum.Same = uint64(size)
	return s.together(ctx, &sum, err, func(config) error {
		_, err := s.onFirst(ctx, func() (int64, error) { return 0, do() })
		return err
	})
}

// Sync puts what all ranks have written on stable storage. It is collective,
// and reports a failed write that some ranks had been dispatched ahead of.
func (s *Session) Sync(ctx context.Context) error {
	sum := team.Blank(callSync)
	return s.together(ctx, &sum, nil, func(config) error {
		s.trace.Enter(trace.Sync)
		var err error
		first := s.group.Rank() == 0
		if first && s.dispatched > 0 {
			_, err = s.ask(context.Background(), service.Request{Missed: true})
		}
		switch {
		case s.versioned:
			defer s.delegate.published()
			s.spoil(err)
			if err := s.team.Agree(ctx, s.spoilage()); err != nil {
				return err
			}
			if first {
				err = s.handle.Sync(ctx)
			}
		case s.traits.Joint && (first || !s.team.Lends()): // a reader moves on to the latest version
			err = cmp.Or(err, s.handle.Sync(ctx))
		case s.writable && (first || !s.team.Lends() || s.ioNodes > 0):
			err = cmp.Or(err, s.handle.Sync(ctx))
		}
		return s.team.Agree(ctx, err)
	})
}

// SeekShared moves the shared pointer, and returns where to. It is collective.
// end gives the position of the end of a file of some size.
func (s *Session) SeekShared(ctx context.Context, offset int64, whence int, end func(size int64) int64, err error) (int64, error) {
	sum := team.Blank(callSeekShared)
	sum.Same = uint64(offset)*3 + uint64(whence)
	var position int64
	err = s.together(ctx, &sum, err, func(config) (err error) {
		position, err = s.onFirst(ctx, func() (int64, error) {
			if whence == io.SeekCurrent {
				old, err := s.Advance(ctx, offset)
				return old + offset, err
			}
			to := offset
			if whence == io.SeekEnd {
				size, err := s.handle.Size(ctx)
				if err != nil {
					return 0, err
				}
				to += end(size)
			}
			_, err := s.movePointer(ctx, true, to)
			return to, err
		})
		return err
	})
	if err != nil {
		return 0, err
	}
	return position, nil
}
