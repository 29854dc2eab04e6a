package tape

import (
	"context"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/errno"
)

// Counters count from the opening of the library. Read and Written are in bytes.
type Counters struct{ Mounts, Read, Written int64 }

// Status is a snapshot of a library.
type Status struct {
	Counters
	Drives     []DriveStatus
	Cartridges []CartridgeStatus // by name
	// Queue is the mounts that wait, oldest first.
	Queue []Waiting
	// Requests is the cartridges that an operator must fetch from the vault.
	Requests []OperatorRequest
	// Slots and FreeSlots are zero if there is no limit.
	Slots, FreeSlots int
}

// DriveStatus describes a drive.
type DriveStatus struct {
	Cartridge          string
	Busy, OutOfService bool
}

// CartridgeStatus describes a cartridge. Used and Live leave out its label.
type CartridgeStatus struct {
	Name, Family         string
	Capacity, Used, Live int64
	Mounts               int64
	// Full means that nothing more will be appended.
	Full, Vault, OutOfService bool
	// Foreign means that another service, or one whose metadata is lost, wrote it.
	Foreign bool
	// Fault is the damage that has been met, if any.
	Fault string
}

// Waiting is a mount in the queue.
type Waiting struct {
	Cartridges []string
	Since      time.Time
}

// OperatorRequest asks for a cartridge to be fetched from the vault.
type OperatorRequest struct {
	Cartridge string
	Since     time.Time
	Waiting   int
}

// Status describes the library.
func (l *Library) Status() Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := Status{Counters: l.counters, Slots: l.config.Slots, FreeSlots: max(0, l.config.Slots-l.occupied())}
	for _, d := range l.drives {
		ds := DriveStatus{Busy: d.busy, OutOfService: d.out}
		if d.cartridge != nil {
			ds.Cartridge = d.cartridge.Name
		}
		s.Drives = append(s.Drives, ds)
	}
	for _, c := range l.sorted() {
		s.Cartridges = append(s.Cartridges, CartridgeStatus{
			Name: c.Name, Family: c.Family, Capacity: c.Capacity, Used: max(0, c.Used-labelSize), Live: c.live, Mounts: c.mounts,
			Full: c.full(), Vault: c.Vault, OutOfService: c.OutOfService, Foreign: l.foreign(c), Fault: c.Fault,
		})
	}
	for _, r := range l.queue {
		w := Waiting{Since: r.since}
		for _, c := range r.cartridges {
			w.Cartridges = append(w.Cartridges, c.Name)
			if !c.Vault {
				continue
			}
			if i := slices.IndexFunc(s.Requests, func(o OperatorRequest) bool { return o.Cartridge == c.Name }); i >= 0 {
				s.Requests[i].Waiting++
			} else {
				s.Requests = append(s.Requests, OperatorRequest{Cartridge: c.Name, Since: r.since, Waiting: 1})
			}
		}
		s.Queue = append(s.Queue, w)
	}
	return s
}

// Reach ranks how hard a stream is to read.
type Reach int

// From best to worst.
const (
	InLibrary Reach = iota
	Suspect         // a cartridge has shown damage, perhaps elsewhere
	InVault
	OutOfReach // a cartridge is missing or out of service
)

// Reach returns the worst of a's cartridges.
func (l *Library) Reach(a Address) (worst Reach) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range a.Spans {
		switch c := l.cartridges[s.Cartridge]; {
		case c == nil || c.OutOfService || c.Fault == missing:
			return OutOfReach
		case c.Vault:
			worst = max(worst, InVault)
		case c.Fault != "":
			worst = max(worst, Suspect)
		}
	}
	return worst
}

func (l *Library) change(name string, f func(*cartridge)) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	c, err := l.find(name)
	if err != nil {
		return err
	}
	f(c)
	l.schedule()
	return l.save()
}

// Seal ends the writing of a cartridge.
func (l *Library) Seal(name string) error {
	return l.change(name, func(c *cartridge) { c.Sealed = true })
}

// SetVault sends a cartridge to the vault, or says that an operator has fetched
// it, which lets its readers go on.
func (l *Library) SetVault(name string, vault bool) error {
	return l.change(name, func(c *cartridge) { c.Vault = vault })
}

// SetCartridgeInService takes a cartridge out of service, so that mounts of it
// fail, or puts it back, which also forgets its fault.
func (l *Library) SetCartridgeInService(name string, in bool) error {
	return l.change(name, func(c *cartridge) {
		if c.OutOfService = !in; in {
			c.Fault = ""
		}
	})
}

// SetDriveInService takes a drive out of service, after its present work, or puts it back.
func (l *Library) SetDriveInService(drive int, in bool) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if drive < 0 || drive >= len(l.drives) {
		return errno.Errorf(syscall.ENOENT, "there is no drive %d: the library has drives 0 to %d", drive, len(l.drives)-1)
	}
	l.drives[drive].out = !in
	l.schedule()
	return l.save()
}

// Erase frees the slot of a cartridge that holds nothing live. It fails with
// EBUSY if the cartridge does, or is in use.
func (l *Library) Erase(ctx context.Context, name string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	c, err := l.find(name)
	if err != nil {
		return err
	}
	d := l.driveOf(c)
	switch {
	case l.foreign(c) && c.Origin != "":
		return errno.Errorf(syscall.EPERM, "cartridge %s belongs to another service, and is left alone", name)
	case c.live > 0 || c.writing || d != nil && d.busy:
		return errno.Errorf(syscall.EBUSY, "cartridge %s is in use, or holds live data", name)
	case d != nil:
		d.eject()
	}
	// The next number is saved first, so that the name is never given again.
	if err := l.save(); err != nil {
		return err
	}
	if err := l.config.Repository.Erase(name); err != nil {
		return fmt.Errorf("erasing cartridge %s: %w", name, err)
	}
	delete(l.cartridges, name)
	l.schedule()
	if c.Vault { // Open would take it to be on the shelf still
		return l.save()
	}
	return nil
}
