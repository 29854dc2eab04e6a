package ionode

import (
	"context"
	"fmt"
	"io/fs"
	"sync"
	"syscall"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
)

var (
	errTooManyCalls = fmt.Errorf("one handle may have %d calls and locks in progress: %w", protocol.MaxCalls, syscall.EAGAIN)
	errNoFile       = fmt.Errorf("the session has no open file: %w", syscall.EBADF)
	errNoLock       = fmt.Errorf("the lock is not held: %w", syscall.ENOLCK)
)

// dispatch starts a call. An error ends the session.
func (s *session) dispatch(id uint64, body []byte) error {
	req, err := protocol.ParseRequest(body)
	if err != nil {
		return err
	}
	if (req.Op == protocol.Open || req.Op.OnName()) && req.Path == "" ||
		(req.Op == protocol.Rename || req.Op == protocol.Copy) && req.NewPath == "" {
		s.answer(id, 0, fs.ErrInvalid)
		return nil
	}
	switch req.Op {
	case protocol.Lock:
		return s.lock(id, req)
	case protocol.Unlock:
		s.unlock(id, req.Target)
	case protocol.Abandon:
		s.abandon(id, req.Target)
	case protocol.Close:
		s.start(&s.closers, id, protocol.MaxCalls+maxLanes+1, func() { s.answer(id, 0, s.finish()) })
	case protocol.Open:
		if s.opening {
			return wire.Violation("a second open in one session")
		}
		s.opening = true
		fallthrough
	default:
		s.start(&s.work, id, protocol.MaxCalls, func() { s.perform(id, req) })
	}
	return nil
}

// start runs call in group, or else answers why not. Calls that tidy up have a
// higher limit than the others, so that those cannot crowd them out.
func (s *session) start(group *sync.WaitGroup, id uint64, limit int64, call func()) bool {
	switch {
	case s.pending.Load() >= limit:
		s.answer(id, 0, errTooManyCalls)
		return false
	case !s.join(group):
		s.answer(id, 0, fs.ErrClosed)
		return false
	}
	s.pending.Add(1)
	go func() {
		defer group.Done()
		defer s.pending.Add(-1)
		call()
	}()
	return true
}

// perform makes a call to the file system, and answers it.
func (s *session) perform(id uint64, req protocol.Request) {
	if s.blocking.Acquire(s.ctx, 1) != nil {
		return
	}
	defer s.blocking.Release(1)
	if !s.daemon.calls.TryAcquire(1) {
		s.answer(id, 0, errStopping)
		return
	}
	defer s.daemon.calls.Release(1)
	switch {
	case req.Op == protocol.Open:
		s.open(id, req)
	case req.Op.OnName():
		if result, err := s.onName(req); err != nil {
			s.answer(id, 0, err)
		} else {
			s.succeed(id, result)
		}
	default:
		n, err := s.onFile(s.ctx, req)
		s.answer(id, n, err)
	}
}

func (s *session) open(id uint64, req protocol.Request) {
	f, err := s.daemon.root.open(req)
	if err != nil {
		s.log.Debug("cannot open", "path", req.Path, "error", err)
		s.answer(id, 0, err)
		return
	}
	if wrap := s.daemon.config.Wrap; wrap != nil {
		f.File = wrap(f.File)
	}
	s.file.Store(f)
	s.log.Debug("opened", "path", req.Path, "write", req.Write)
	t := f.Traits()
	s.succeed(id, protocol.Append(nil, protocol.Opened{
		BlockSize: t.BlockSize, StageSize: t.StageSize, ReadGap: t.ReadGap, WriteGap: t.WriteGap,
		Readable: t.Readable, Tape: t.Tape, Modelled: t.Modelled,
	}))
}

func (s *session) succeed(id uint64, result []byte) {
	kind, body := protocol.Outcome(0, nil)
	s.send(kind, id, append(body, result...))
}

func (s *session) onFile(ctx context.Context, req protocol.Request) (int64, error) {
	f := s.file.Load()
	if f == nil {
		return 0, errNoFile
	}
	switch req.Op {
	case protocol.Size:
		return f.Size(ctx)
	case protocol.Truncate:
		return 0, f.Truncate(ctx, req.Extent.Length)
	case protocol.Preallocate:
		return 0, storage.Preallocate(ctx, f.File, req.Extent.Length)
	case protocol.Reserve:
		storage.Reserve(ctx, f.File, req.Extent)
		return 0, nil
	default:
		return 0, f.Sync(ctx)
	}
}

// lock is a lock that is held or awaited.
type lock struct {
	giveUp context.CancelFunc
	unlock chan uint64 // the id of the Unlock call
}

func (s *session) lock(id uint64, req protocol.Request) error {
	f := s.file.Load()
	switch {
	case s.locks[id] != nil:
		return wire.Violation("two locks have one id")
	case f == nil:
		s.answer(id, 0, errNoFile)
	case req.Exclusive && !f.writable:
		s.answer(id, 0, fmt.Errorf("an exclusive lock needs a file that is open for writing: %w", syscall.EBADF))
	case !req.Exclusive && !f.Traits().Readable:
		s.answer(id, 0, fmt.Errorf("a shared lock needs a file that can be read: %w", syscall.EBADF))
	default:
		ctx, giveUp := context.WithCancel(s.ctx)
		l := &lock{giveUp, make(chan uint64, 1)}
		if s.start(&s.holders, id, protocol.MaxCalls, func() { s.hold(ctx, l, f, id, req) }) {
			s.locks[id] = l
		} else {
			giveUp()
		}
	}
	return nil
}

// hold waits for a lock, and keeps it until it is unlocked or the session is fenced.
func (s *session) hold(ctx context.Context, l *lock, f *opened, id uint64, req protocol.Request) {
	var unlockID uint64
	var asked bool
	var end sync.WaitGroup
	end.Go(func() {
		defer l.giveUp()
		select {
		case unlockID, asked = <-l.unlock:
		case <-s.fenced:
		}
	})
	release, err := s.daemon.locks.Handle(f.os, f.info).Lock(ctx, req.Extent, req.Exclusive)
	s.answer(id, 0, err)
	end.Wait()
	if err == nil {
		if err = release(); err != nil {
			s.log.Warn("cannot release a lock", "error", err)
		}
	}
	if asked {
		s.answer(unlockID, 0, err)
	}
}

func (s *session) unlock(id, target uint64) {
	l := s.locks[target]
	if l == nil {
		s.answer(id, 0, errNoLock)
		return
	}
	delete(s.locks, target)
	l.unlock <- id
}

// abandon stops a lane whose transfer the client has given up.
func (s *session) abandon(id, target uint64) {
	s.mu.Lock()
	l := s.lanes[target]
	s.mu.Unlock()
	if l == nil {
		s.answer(id, 0, nil)
		return
	}
	l.stop()
	s.start(&s.work, id, protocol.MaxCalls+maxLanes, func() {
		<-l.done
		s.answer(id, 0, nil)
	})
}
