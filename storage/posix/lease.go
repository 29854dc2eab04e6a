package posix

import (
	"time"

	"golang.org/x/sys/unix"
)

// useLease reports whether the handle has a lease. If so, the caller writes and
// then lets go of leasing.
func (g *guard) useLease() bool {
	if g.leasing.RLock(); !g.leased {
		g.leasing.RUnlock()
		return false
	}
	if !g.wrote.Load() {
		g.wrote.Store(true)
	}
	return true
}

// lease takes a lease for a write of so many bytes, if that pays, and reports
// whether the handle has one. mu is held.
func (g *guard) lease(bytes int64) bool {
	if bytes < largeWrite {
		g.smallWrites++
	}
	pays := !g.costs.Cached || bytes < largeWrite && g.smallWrites > fewWrites
	if g.leased || !pays || g.shared != unix.F_RDLCK || len(g.taken) > 0 || time.Until(g.noLease) > 0 {
		return g.leased
	}
	if locked, _ := g.try(unix.F_RDLCK, allShadows); !locked { // the lock on the range meets the same error
		g.noLease = time.Now().Add(g.term())
		return false
	}
	g.leasing.Lock()
	g.leased = true
	g.leasing.Unlock()
	g.startTicking()
	return true
}

// endLease waits for the writes under the lease, if there is one. mu is held.
func (g *guard) endLease() {
	if g.leased {
		g.leasing.Lock()
		g.dropLease()
	}
}

// dropLease lets go of leasing, which is held.
func (g *guard) dropLease() {
	g.leased, g.smallWrites = false, 0
	g.leasing.Unlock()
	_ = g.unlock(allShadows) // at worst others write lists until the file is closed
}

// want asks the holders of leases to give them up.
func (g *guard) want() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.wanting.IsZero() {
		if locked, _ := g.try(g.shared, wantedByte); !locked {
			return
		}
	}
	g.wanting = time.Now().Add(2 * g.term())
	g.startTicking()
}

func (g *guard) startTicking() {
	switch {
	case g.timer == nil:
		g.timer = time.AfterFunc(g.term(), g.tick)
	case !g.ticking:
		g.timer.Reset(g.term())
	}
	g.ticking = true
}

// tick ends a term.
func (g *guard) tick() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.ticking { // closed
		return
	}
	if g.leased && !g.wrote.Swap(false) && g.leasing.TryLock() {
		g.dropLease()
	}
	if g.leased {
		if _, found := g.holder(unix.F_WRLCK, wantedByte); found {
			g.noLease = time.Now().Add(quietTerms * g.term())
			g.endLease()
		}
	}
	if time.Until(g.wanting) < 0 {
		g.stopWanting()
	}
	if g.ticking = false; g.leased || !g.wanting.IsZero() {
		g.startTicking()
	}
}

func (g *guard) stopWanting() {
	if !g.wanting.IsZero() {
		g.wanting = time.Time{}
		_ = g.unlock(wantedByte) // at worst others take no lease until the file is closed
	}
}

// rest frees the locks that outlast a call. Close needs it too, since a child
// process may share the descriptor.
func (g *guard) rest() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.endLease()
	g.stopWanting()
	if g.ticking {
		g.ticking = false
		g.timer.Stop()
	}
}
