package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/service"
	"github.com/collio/collio/internal/engine/trace"
)

// Close waits for this rank's calls and for all ranks, then closes the file.
// All get the same result. If ctx has ended, a joint file publishes nothing.
func (s *Session) Close(ctx context.Context) error {
	if s.closing.Swap(true) {
		return service.ErrClosed
	}
	if s.versioned && ctx.Err() != nil {
		s.spoil(team.Canceled(ctx))
	}
	_, err := s.run(context.Background(), func(*Job) (int64, error) { return 0, s.close() })
	return err
}

// Finish closes the file if the program has not, and waits until it is closed.
// It returns an error that nobody else would report, and that may mean lost data.
// Ranks that disagree, or failed to open the file, have been told in their own calls.
func (s *Session) Finish() error {
	err := s.Close(context.Background())
	select {
	case <-s.closed:
	case <-s.group.Endpoint().Context().Done():
		return nil
	}
	if err == nil || errors.Is(err, service.ErrClosed) || fault.Classify(err) == fault.NotSame || s.team == nil || s.team.Broken() {
		return nil
	}
	return fmt.Errorf("%.1024q was left open, and closing it failed: %w", s.name, err)
}

func (s *Session) close() error {
	defer close(s.closed)
	defer s.service.Track(s.group.ID(), nil)
	defer s.delegate.published()
	s.trace.BeginControl()
	defer s.trace.Close()
	ctx := context.Background()
	err := cmp.Or(s.independents.drain(ctx), s.join())
	if s.team == nil {
		return cmp.Or(err, s.leaveAlone())
	}
	err = cmp.Or(err, s.detach())
	s.exchange.Close()
	// If closing the server's handle does nothing that another rank could notice, it need not wait for them.
	early := s.joined && !s.team.Lends() && !s.traits.Joint && !s.traits.Tape && !s.deletes && s.dispatched == 0
	if early && s.group.Rank() == s.opener {
		_, failed := s.ask(ctx, service.Request{Close: &service.Closing{Early: true}})
		err = cmp.Or(err, failed)
	}
	// Ranks in other calls get an error from each of these reductions, until they
	// come to close too. Among goroutines the last to come closes the file.
	var work team.Work
	if s.team.Lends() {
		work = func(sum *team.Summary) error {
			sum.Flags |= team.Worked
			s.trace.Enter(trace.Control)
			return s.closeAtServer(nil)
		}
	}
	var sum team.Summary
	for mixed := true; mixed; {
		sum = team.Blank(callClose)
		sum.Same, sum.Most = uint64(s.dispatched), s.dispatched
		var bring error
		if s.versioned || s.team.Lends() || early {
			bring = cmp.Or(s.spoilage(), err)
		}
		failed := s.team.CheckIn(ctx, &sum, bring, work)
		mixed = sum.Flags&team.MixedCalls != 0 && s.group.Endpoint().Context().Err() == nil
		err = cmp.Or(err, failed)
	}
	if sum.Flags&team.Worked != 0 {
		s.team.Leave()
		return err
	}
	s.trace.Enter(trace.Control)
	if s.team.Broken() {
		return cmp.Or(err, s.team.Disband(nil), s.leaveAlone())
	}
	if s.group.Rank() == s.opener {
		err = cmp.Or(err, s.closeAtServer(err))
	}
	if early && sum.Most == 0 {
		s.team.Leave()
		return err
	}
	return s.team.Disband(err)
}

func (s *Session) closeAtServer(failure error) error {
	_, err := s.ask(context.Background(), service.Request{Close: &service.Closing{Ranks: s.group.Size(), Failed: failure != nil}})
	return err
}

// leaveAlone lets go of a file that the ranks cannot close together. Every
// rank has opened it or failed to by now, so the last to leave closes it.
func (s *Session) leaveAlone() error {
	err := s.detach()
	if s.listed {
		_, _ = s.ask(context.Background(), service.Request{Close: &service.Closing{Ranks: 1, Failed: true}}) // the caller has a better error
	}
	return err
}

// Salvage lets go of the file after a run has failed.
func (s *Session) Salvage() {
	_ = s.detach() // nobody is left to tell
	s.trace.Salvage()
}

func (s *Session) detach() error {
	if !s.attached.Swap(false) {
		return nil
	}
	return s.handle.Close(context.Background())
}
