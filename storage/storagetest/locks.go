package storagetest

import (
	"context"
	"time"

	"github.com/collio/collio/storage"
)

func (s *suite) locks() {
	a, ok := s.create("a", "").(storage.Locker)
	if !ok {
		s.t.Skip("the driver has no locks")
	}
	second := s.open("a", creating)
	b := second.(storage.Locker)
	take := func(l storage.Locker, offset, length int64, exclusive bool) func() error {
		s.t.Helper()
		ctx, cancel := context.WithTimeout(s.ctx, time.Minute)
		defer cancel()
		unlock, err := l.Lock(ctx, storage.Extent{Offset: offset, Length: length}, exclusive)
		s.NoError(err)
		return unlock
	}
	waits := func(l storage.Locker, offset, length int64, exclusive bool) {
		s.t.Helper()
		ctx, cancel := context.WithTimeout(s.ctx, 30*time.Millisecond)
		defer cancel()
		_, err := l.Lock(ctx, storage.Extent{Offset: offset, Length: length}, exclusive)
		s.ErrorIs(err, context.DeadlineExceeded)
	}

	unlock := take(a, 10, 10, true)
	waits(b, 19, 5, false)
	waits(a, 0, 11, true)
	s.NoError(take(b, 20, 5, true)())
	s.NoError(take(b, 15, 0, true)())
	s.NoError(unlock())

	unlock = take(a, 10, 10, false)
	take(b, 15, 10, false)
	s.NoError(unlock())
	waits(a, 24, 1, true)
	s.NoError(second.Close(s.ctx))
	s.NoError(take(a, 0, 100, true)(), "Close drops a handle's locks")

	_, err := s.open("a", readOnly).(storage.Locker).Lock(s.ctx, storage.Extent{Length: 1}, true)
	s.Error(err, "an exclusive lock needs a file that is open for writing")
}
