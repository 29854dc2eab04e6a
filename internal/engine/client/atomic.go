package client

import (
	"cmp"
	"context"

	"github.com/collio/collio/fdomain"
	"github.com/collio/collio/internal/engine/service"
	"github.com/collio/collio/storage"
)

// lockAccess takes the lock of an access in atomic mode: at the storage if it has
// locks, which then hold against other jobs too, and otherwise at the file's
// server. unlock fails if the lock was lost, and with it what was done under it.
func (s *Session) lockAccess(ctx context.Context, lo, hi int64, write bool) (unlock func() error, err error) {
	if locker, ok := s.handle.(storage.Locker); ok {
		return locker.Lock(ctx, storage.Extent{Offset: lo, Length: hi - lo}, write)
	}
	if s.pointer != nil {
		if err := s.team.Lock(fdomain.Range{Lo: lo, Hi: hi}, write); err != nil {
			return nil, err
		}
		return func() error { s.team.Unlock(); return nil }, nil
	}
	token := s.lastToken.Add(1)
	unlock = func() error {
		s.service.Tell(s.server, &service.Request{File: s.group.ID(), Unlock: token})
		return nil
	}
	if _, err := s.ask(ctx, service.Request{Lock: &service.Lock{Range: fdomain.Range{Lo: lo, Hi: hi}, Token: token, Exclusive: write}}); err != nil {
		return nil, cmp.Or(err, unlock())
	}
	return unlock, nil
}
