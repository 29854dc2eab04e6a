package server

import (
	"context"

	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/storage"
)

// lock waits for a byte-range lock at the file's server. It returns the token
// to unlock with, and whether a read-modify-write is safe under the lock.
func (s *Session) lock(ctx context.Context, lo, hi int64, flags lockFlags) (token int64, rewrite bool, err error) {
	token = s.lastToken.Add(2)
	m, err := s.ask(ctx, &message{Kind: askLock, Numbers: []int64{token, lo, hi, int64(flags)}})
	if err != nil {
		s.unlock(token)
		return 0, false, err
	}
	switch {
	case flags&lockRewrite == 0 || registrar(s.group.Endpoint(), s.claimed) == s.server:
		return token, m.number(0) != 0, nil
	case s.beginRewrite():
		return token | registered, true, nil
	}
	return token, false, nil
}

// beginRewrite asks the file's registrar whether a read-modify-write is safe.
// The answer comes at once, and is awaited because a yes needs its endRewrite.
func (s *Session) beginRewrite() bool {
	ep := s.group.Endpoint()
	m, err := ask(context.Background(), ep, registrar(ep, s.claimed), claimMessage(askRewrite, s.claimed))
	return err == nil && m.number(0) != 0
}

func (s *Session) endRewrite() {
	ep := s.group.Endpoint()
	ep.Notify(registrar(ep, s.claimed), claimMessage(askRewritten, s.claimed).encode())
}

// registered marks the token of a lock whose rewrite another server has allowed.
const registered = 1

func (s *Session) unlock(token int64) {
	if token&registered != 0 {
		s.endRewrite()
	}
	s.group.Endpoint().Notify(s.server, (&message{Kind: askUnlock, File: s.group.ID(), Numbers: []int64{token &^ registered}}).encode())
}

// accessLock is the lock of an access in atomic mode.
type accessLock struct {
	rewrite bool // a read-modify-write is safe under it
	// unlock fails if the lock was lost, and with it what was done under it.
	unlock func() error
}

// lockAccess locks at the storage if it has locks, which then hold against
// other jobs too, and otherwise at the file's server.
func (s *Session) lockAccess(ctx context.Context, lo, hi int64, write bool) (accessLock, error) {
	if locker, ok := s.handle.(storage.Locker); ok {
		unlock, err := locker.Lock(ctx, storage.Extent{Offset: lo, Length: hi - lo}, write)
		if err != nil || !write || s.config.Load().plan.SieveWrite != hints.Enable || !s.beginRewrite() {
			return accessLock{false, unlock}, err
		}
		return accessLock{true, func() error { s.endRewrite(); return unlock() }}, nil
	}
	var flags lockFlags
	if write {
		flags = lockExclusive | lockRewrite
	}
	token, rewrite, err := s.lock(ctx, lo, hi, flags)
	return accessLock{rewrite, func() error { s.unlock(token); return nil }}, err
}

// guard locks writes outside atomic mode. Plain writes share their locks: all
// that they must keep out is a read-modify-write.
type guard struct {
	s      *Session
	always bool // plain writes lock too
	yields bool // no rewrite while this rank is in a collective write
}

func (g *guard) Hold(ctx context.Context, lo, hi int64, rewrite bool) (listio.Held, error) {
	quiet := rewrite && g.yields && g.s.quiet.TryRLock()
	var flags lockFlags
	if quiet || rewrite && !g.yields {
		flags = lockExclusive | lockRewrite
	} else if !g.always {
		return listio.Held{}, nil
	}
	token, safe, err := g.s.lock(ctx, lo, hi, flags)
	held := listio.Held{Rewrite: safe, Token: uint64(token<<1 | flag(quiet))}
	if err != nil {
		g.Release(held)
	}
	return held, err
}

func (g *guard) Release(held listio.Held) {
	if token := int64(held.Token >> 1); token != 0 {
		g.s.unlock(token)
	}
	if held.Token&1 != 0 {
		g.s.quiet.RUnlock()
	}
}

// lockedGuard is for writes under a lock that allows rewrites.
type lockedGuard struct{}

func (lockedGuard) Hold(context.Context, int64, int64, bool) (listio.Held, error) {
	return listio.Held{Rewrite: true}, nil
}

func (lockedGuard) Release(listio.Held) {}
