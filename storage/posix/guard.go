package posix

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/storage"
)

// A guard keeps a rewrite from undoing the writes of others, with byte-range
// locks on the file itself, so that neither jobs nor names matter. All versions
// of Collio that write one file must agree on this protocol.
//
// A rewrite locks its range, for the sake of other programs, and the shadow of
// that range, which lies far past the end of any file. A plain write takes a shared lock on
// its shadow alone, so the program's own locks on records never hold it up.
//
// Two system calls for each write would be dear, so a handle that writes often
// takes a lease instead: a shared lock on all shadows. It gives the lease up
// once it has been idle for a term, or has seen that it is wanted. A rewriter
// says so with a shared lock on the byte before the shadows.
//
// Nothing waits in the kernel, where it could not be cancelled.
type guard struct {
	fd      int
	costs   *costs
	shared  int16       // the kind of a plain write's lock: a shared one needs a file that can be read
	insists bool        // other hosts of this job may rewrite
	on      atomic.Bool // locks hold between hosts, and have not been refused
	proven  atomic.Bool // a lock has been granted

	leasing sync.RWMutex // read-held by each write under the lease
	leased  bool         // changed with both locks held
	wrote   atomic.Bool  // under the lease, in this term

	mu sync.Mutex
	// The locks of one descriptor merge, so its callers take turns at ranges that
	// overlap, and none has a range while the handle has a lease.
	taken       []storage.Extent
	freed       chan struct{} // closed when one is given back, if anybody waits
	smallWrites int
	noLease     time.Time // until when
	wanting     time.Time // until when; zero if the byte is not locked
	timer       *time.Timer
	ticking     bool
}

const (
	// The last 2^60 offsets are the shadows. I/O nodes have their own use for those before.
	shadowed = 1<<60 - 1
	shadow   = math.MaxInt64 - shadowed
	wanted   = shadow - 1

	// On a local file, locks are cheap beside a write of this size or for so few writes.
	largeWrite, fewWrites = 256 * kib, 8
	// Once rewrites have been seen, no lease is taken for this many terms.
	quietTerms = 10
)

var (
	allShadows = storage.Extent{Offset: shadow, Length: shadowed}
	wantedByte = storage.Extent{Offset: wanted, Length: 1}

	errNoLocks = errors.New("the file system has no locks")
)

func shadowOf(e storage.Extent) storage.Extent {
	lo, hi := min(e.Offset, shadowed-1), min(e.End(), shadowed)
	return storage.Extent{Offset: shadow + lo, Length: hi - lo}
}

func (g *guard) init(fd int, c *costs, readable, on bool) {
	if g.fd, g.costs, g.shared = fd, c, unix.F_WRLCK; readable {
		g.shared = unix.F_RDLCK
	}
	g.on.Store(on)
}

// term is how often a lease is looked at. Over a network that is a request.
func (g *guard) term() time.Duration {
	if !g.costs.Cached {
		return 250 * time.Millisecond
	}
	return 10 * time.Millisecond
}

// try reports whether it has locked e. A file system that does not know the
// first lock has none, and then nobody rewrites there. One that has none to
// spare may still have given another host some.
func (g *guard) try(kind int16, e storage.Extent) (bool, error) {
	lock := unix.Flock_t{Type: kind, Start: e.Offset, Len: e.Length}
	switch err := retry(func() error { return unix.FcntlFlock(uintptr(g.fd), setLock, &lock) }); {
	case err == nil:
		if !g.proven.Load() {
			g.proven.Store(true)
		}
		return true, nil
	case errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES):
		return false, nil
	case errors.Is(err, unix.ENOLCK) && g.insists:
		return false, fmt.Errorf("the file system refuses locks, without which hosts could erase each other's data; "+
			"mend its lock service, mount it with nolock, or set the hint romio_ds_write=disable: %w", err)
	case !g.proven.Load() && (errors.Is(err, unix.ENOLCK) || errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported)):
		g.on.Store(false)
		return false, errNoLocks
	default:
		return false, fmt.Errorf("a byte-range lock failed: %w", err)
	}
}

func (g *guard) unlock(e storage.Extent) error {
	_, err := g.try(unix.F_UNLCK, e)
	return err
}

// holder returns another handle's lock that stands in the way of one on e.
func (g *guard) holder(kind int16, e storage.Extent) (lock unix.Flock_t, found bool) {
	lock = unix.Flock_t{Type: kind, Start: e.Offset, Len: e.Length}
	err := retry(func() error { return unix.FcntlFlock(uintptr(g.fd), getLock, &lock) })
	return lock, err == nil && lock.Type != unix.F_UNLCK
}

// pause waits before another try: longer each time, and not in step with others.
func (g *guard) pause(ctx context.Context, tries int) error {
	most := min(max(g.costs.call, 20*time.Microsecond)<<min(tries, 10), g.term()/10)
	time.Sleep(most/2 + rand.N(most/2))
	return ctx.Err()
}

// take waits until no other caller has any of e. mu is held.
func (g *guard) take(ctx context.Context, e storage.Extent) error {
	for slices.ContainsFunc(g.taken, func(t storage.Extent) bool { return t.Offset < e.End() && e.Offset < t.End() }) {
		if g.freed == nil {
			g.freed = make(chan struct{})
		}
		freed := g.freed
		g.mu.Unlock()
		select {
		case <-freed:
		case <-ctx.Done():
		}
		if g.mu.Lock(); ctx.Err() != nil {
			return ctx.Err()
		}
	}
	g.endLease()
	g.taken = append(g.taken, e)
	return nil
}

func (g *guard) give(e storage.Extent) {
	g.mu.Lock()
	defer g.mu.Unlock()
	i := slices.Index(g.taken, e)
	if g.taken = slices.Delete(g.taken, i, i+1); g.freed != nil {
		close(g.freed)
		g.freed = nil
	}
}

// cover is what keeps rewrites away from a plain write.
type cover int

const (
	underRangeLock cover = iota
	underLease
	unguarded
	// Another program, or this one, has locked the whole file for writing. It may
	// never let go, so the write goes ahead.
	underForeignLock
)

// beginWrite readies a plain write of so many bytes within e. endWrite must
// follow, unless it fails or the write is under a foreign lock.
func (g *guard) beginWrite(ctx context.Context, e storage.Extent, bytes int64) (how cover, err error) {
	e = shadowOf(e)
	g.mu.Lock()
	if g.lease(bytes) && g.useLease() {
		g.mu.Unlock()
		return underLease, nil
	}
	err = g.take(ctx, e)
	if g.mu.Unlock(); err != nil {
		return 0, err
	}
	for tries := 0; err == nil; tries++ {
		var locked bool
		if locked, err = g.try(g.shared, e); locked {
			return underRangeLock, nil
		} else if err != nil {
			break
		}
		if lock, found := g.holder(g.shared, e); found && lock.Start < wanted {
			if how = underForeignLock; g.shared != unix.F_RDLCK { // the write cannot be checked
				how = unguarded
			}
			break
		}
		if g.shared != unix.F_RDLCK {
			g.want() // this lock is exclusive, so a lease is in its way too
		}
		err = g.pause(ctx, tries)
	}
	if g.give(e); errors.Is(err, errNoLocks) {
		return unguarded, nil
	}
	return how, err
}

func (g *guard) endWrite(e storage.Extent, how cover) error {
	switch how {
	case underLease:
		g.leasing.RUnlock()
	case underRangeLock:
		defer g.give(shadowOf(e))
		return g.unlock(shadowOf(e))
	}
	return nil
}

// beginRewrite reports whether it has e to itself, having waited at most so long
// for other handles. If so, endRewrite must follow.
func (g *guard) beginRewrite(ctx context.Context, e storage.Extent, patience time.Duration) (sure bool, err error) {
	if !g.on.Load() {
		return false, nil
	}
	g.mu.Lock()
	g.noLease = time.Now().Add(quietTerms * g.term())
	err = g.take(ctx, shadowOf(e))
	if g.mu.Unlock(); err != nil {
		return false, err
	}
	for tries, start := 0, time.Now(); err == nil; tries++ {
		if sure, err = g.try(unix.F_WRLCK, shadowOf(e)); sure {
			if sure, err = g.try(unix.F_WRLCK, e); sure || err == nil && g.programHolds(e) {
				return true, nil
			}
			err = cmp.Or(err, g.unlock(shadowOf(e)))
		} else if err == nil && g.programHolds(shadowOf(e)) {
			break // it will not let go, and meanwhile others write without a lock
		} else if err == nil {
			g.want()
		}
		if err != nil || time.Since(start) >= patience {
			break
		}
		err = g.pause(ctx, tries)
	}
	if g.give(shadowOf(e)); errors.Is(err, errNoLocks) {
		err = nil
	}
	return false, err
}

// programHolds reports whether this very process has locked all of e for writing.
func (g *guard) programHolds(e storage.Extent) bool {
	lock, found := g.holder(unix.F_WRLCK, e)
	return found && lock.Type == unix.F_WRLCK && int(lock.Pid) == os.Getpid() &&
		lock.Start <= e.Offset && (lock.Len == 0 || lock.Len >= e.End()-lock.Start)
}

func (g *guard) endRewrite(e storage.Extent) error {
	defer g.give(shadowOf(e))
	return cmp.Or(g.unlock(e), g.unlock(shadowOf(e)))
}

// takePages waits for an exclusive lock on the shadow of some pages, whether or
// not locks are known to hold between hosts. givePages must follow, unless it fails.
func (g *guard) takePages(ctx context.Context, e storage.Extent) (err error) {
	if !haveLocks {
		return errNoLocks
	}
	e = shadowOf(e)
	g.mu.Lock()
	err = g.take(ctx, e)
	if g.mu.Unlock(); err != nil {
		return err
	}
	for tries := 0; err == nil; tries++ {
		var locked bool
		if locked, err = g.try(unix.F_WRLCK, e); locked {
			return nil
		}
		if lock, found := g.holder(unix.F_WRLCK, e); found && lock.Start < wanted {
			err = errNoLocks // the whole file is locked, perhaps by this very program
		}
		if err == nil {
			err = g.pause(ctx, tries)
		}
	}
	g.give(e)
	return err
}

func (g *guard) givePages(e storage.Extent) error { return g.endWrite(e, underRangeLock) }
