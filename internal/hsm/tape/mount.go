package tape

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

// maxOvertaken is how often a request may be passed by later ones, besides once for
// each that has waited with it. So a burst of any size is served by cartridge.
const maxOvertaken = 256

type drive struct {
	Drive
	// cartridge is in the drive, or will be when its user has loaded it.
	cartridge *cartridge
	loaded    *cartridge // belongs to whoever made the drive busy
	busy, out bool
	position  int64 // where its last user began
	released  int64 // when, as a count of releases
}

// request asks for a set of cartridges. It gets a drive for each of them at one
// moment or none at all, and nobody who holds a drive asks for another. So no set
// of requests can deadlock.
type request struct {
	cartridges []*cartridge
	position   int64
	since      time.Time
	overtaken  int
	company    int // the most others that have waited with it
	drives     []*drive
	err        error
	decided    chan struct{}
}

// mount waits until all the cartridges, which differ, are loaded. The caller will
// begin at position of the first, and must release the drives.
func (l *Library) mount(ctx context.Context, position int64, cartridges ...*cartridge) ([]*drive, error) {
	r := &request{cartridges: cartridges, position: position, since: time.Now(), decided: make(chan struct{})}
	l.mu.Lock()
	l.queue = append(l.queue, r)
	l.schedule()
	l.mu.Unlock()
	select {
	case <-r.decided:
	case <-ctx.Done():
		l.mu.Lock()
		if slices.Contains(l.queue, r) {
			err := context.Cause(ctx)
			if c := r.inVault(); c != nil {
				err = fmt.Errorf("waiting for an operator to fetch cartridge %s from the vault: %w", c.Name, err)
			}
			l.decide(r, err)
			l.schedule()
		}
		l.mu.Unlock()
	}
	if r.err != nil {
		return nil, r.err
	}
	err := each(len(r.drives), func(i int) error { return l.exchange(ctx, r.drives[i], cartridges[i]) })
	if err != nil {
		l.release(r.drives)
		return nil, err
	}
	return r.drives, nil
}

// each runs f(0) to f(n-1) at once.
func each(n int, f func(i int) error) error {
	if n == 1 {
		return f(0)
	}
	errs := make([]error, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { errs[i] = f(i) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

func (l *Library) exchange(ctx context.Context, d *drive, c *cartridge) error {
	if d.loaded == c {
		return nil
	}
	if err := d.Load(ctx, c.Name); err != nil {
		return l.blame(c, err)
	}
	d.loaded = c
	l.mu.Lock()
	defer l.mu.Unlock()
	c.mounts++
	l.counters.Mounts++
	return nil
}

func (l *Library) release(drives []*drive) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, d := range drives {
		l.releases++
		d.busy, d.cartridge, d.released = false, d.loaded, l.releases
	}
	l.schedule()
}

// eject empties an idle drive.
func (d *drive) eject() {
	if d.loaded != nil {
		d.Unload()
	}
	d.cartridge, d.loaded = nil, nil
}

func (r *request) inVault() *cartridge {
	for _, c := range r.cartridges {
		if c.Vault {
			return c
		}
	}
	return nil
}

func (l *Library) decide(r *request, err error) {
	l.queue = slices.DeleteFunc(l.queue, func(q *request) bool { return q == r })
	r.err = err
	close(r.decided)
}

// refusal says why waiting cannot help r.
func (l *Library) refusal(r *request) error {
	for _, c := range r.cartridges {
		if c.OutOfService {
			return fmt.Errorf("cartridge %s is %w", c.Name, ErrUnavailable)
		}
		if l.cartridges[c.Name] != c {
			return fmt.Errorf("cartridge %s is %w: it has been erased", c.Name, ErrDamaged)
		}
	}
	if working := l.working(); working < len(r.cartridges) {
		return fmt.Errorf("%d tape drives are needed at once, but of %d there are %d %w",
			len(r.cartridges), len(l.drives), len(l.drives)-working, ErrUnavailable)
	}
	return nil
}

func (l *Library) working() (drives int) {
	for _, d := range l.drives {
		if !d.out {
			drives++
		}
	}
	return drives
}

// schedule grants what can be granted. It runs after every change.
func (l *Library) schedule() {
	for _, d := range l.drives {
		if c := d.cartridge; !d.busy && c != nil && (d.out || c.Vault || c.OutOfService) {
			d.eject()
		}
	}
	for _, r := range slices.Clone(l.queue) {
		if err := l.refusal(r); err != nil {
			l.decide(r, err)
		}
	}
	for r := l.choose(); r != nil; r = l.choose() {
		for _, older := range l.queue[:slices.Index(l.queue, r)] {
			if older.inVault() == nil {
				older.overtaken++
			}
		}
		l.assign(r)
		l.decide(r, nil)
	}
}

// choose prefers a request that needs no mount, and of those the next along the
// tape. Otherwise it takes the oldest that can run.
func (l *Library) choose() *request {
	var nearest, oldest *request
	var best uint64
	for _, r := range l.queue {
		if r.inVault() != nil {
			continue
		}
		fits, loaded := l.fits(r)
		if r.company = max(r.company, len(l.queue)-1); r.overtaken >= maxOvertaken+r.company { // nobody else goes until it has
			if fits {
				return r
			}
			return nil
		}
		if fits && oldest == nil {
			oldest = r
		}
		if fits && loaded {
			// Positions behind the head wrap around, and so come last.
			if distance := uint64(r.position - l.driveOf(r.cartridges[0]).position); nearest == nil || distance < best {
				nearest, best = r, distance
			}
		}
	}
	if nearest != nil {
		return nearest
	}
	return oldest
}

func (l *Library) driveOf(c *cartridge) *drive {
	for _, d := range l.drives {
		if d.cartridge == c {
			return d
		}
	}
	return nil
}

// fits reports whether r can have its drives now, and whether they hold its cartridges.
func (l *Library) fits(r *request) (fits, loaded bool) {
	idle := 0
	for _, d := range l.drives {
		if !d.busy && !d.out {
			idle++
		}
	}
	loaded = true
	for _, c := range r.cartridges {
		d := l.driveOf(c)
		if d != nil && d.busy {
			return false, false
		}
		loaded = loaded && d != nil
	}
	return idle >= len(r.cartridges), loaded
}

func (l *Library) assign(r *request) {
	r.drives = make([]*drive, len(r.cartridges))
	for i, c := range r.cartridges {
		if d := l.driveOf(c); d != nil {
			r.drives[i], d.busy = d, true
		}
	}
	for i, c := range r.cartridges {
		if r.drives[i] != nil {
			continue
		}
		var victim *drive // an empty drive, or else the one idle longest
		for _, d := range l.drives {
			if !d.busy && !d.out && (victim == nil || victim.cartridge != nil && (d.cartridge == nil || d.released < victim.released)) {
				victim = d
			}
		}
		victim.eject()
		r.drives[i], victim.busy, victim.cartridge = victim, true, c
	}
	r.drives[0].position = r.position
}
