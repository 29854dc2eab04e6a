package mover

import (
	"fmt"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/collio/collio/internal/hsm/disk"
)

const (
	containerDir = "containers"
	// maxOpen is how many containers stay open when they are not in use.
	maxOpen = 256
)

func containerName(id uint64) string { return fmt.Sprintf("%s/%016x", containerDir, id) }

// container is an open container.
type container struct {
	id   uint64
	file disk.File

	// Guarded by the device's lock.
	users    int
	lastUsed uint64

	// The kernel lets one writer into a file at a time and makes the others spin.
	// Here they sleep.
	writing sync.Mutex

	writes, synced atomic.Uint64 // counts; equal when nothing waits for a sync
	syncing        sync.Mutex
	named          bool // its name is durable; guarded by syncing
}

func (c *container) isDirty() bool { return c.writes.Load() != c.synced.Load() }

func (c *container) writeAt(b []byte, offset int64) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	defer c.writes.Add(1)
	_, err := c.file.WriteAt(b, offset)
	return err
}

// with lends a container that exists.
func (d *Device) with(id uint64, use func(*container) error) error {
	c, err := d.acquire(id, os.O_RDWR)
	if err != nil {
		return err
	}
	defer d.release(c)
	return use(c)
}

func (d *Device) acquire(id uint64, flag int) (*container, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	c := d.open[id]
	if c == nil {
		switch {
		case d.closed:
			return nil, fs.ErrClosed
		case d.deleted.has(id): // a late write must not bring it back
			return nil, &fs.PathError{Op: "open", Path: containerName(id), Err: fs.ErrNotExist}
		}
		f, err := d.disk.OpenFile(containerName(id), flag)
		if err != nil {
			return nil, err
		}
		c = &container{id: id, file: f}
		d.open[id] = c
	}
	d.clock++
	c.users, c.lastUsed = c.users+1, d.clock
	return c, nil
}

// release ends a use of c, and closes the idlest container if too many are open.
func (d *Device) release(c *container) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.drop(c)
	if len(d.open) <= maxOpen {
		return
	}
	var idlest *container
	for _, other := range d.open {
		if other.users == 0 && (idlest == nil || other.lastUsed < idlest.lastUsed) {
			idlest = other
		}
	}
	if idlest == nil {
		return
	}
	idlest.users++
	// Linux may forget a failure of write-back once a file is closed.
	if idlest.isDirty() {
		d.mu.Unlock()
		_ = d.sync(idlest) // which remembers a failure
		d.mu.Lock()
	}
	if idlest.users == 1 && d.open[idlest.id] == idlest && (!idlest.isDirty() || d.failed[idlest.id] != nil) {
		delete(d.open, idlest.id)
	}
	d.drop(idlest)
}

func (d *Device) drop(c *container) {
	if c.users--; c.users == 0 && d.open[c.id] != c {
		c.file.Close()
	}
}

func (d *Device) forget(id uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.deleted.add(id, time.Now())
	delete(d.failed, id)
	if c := d.open[id]; c != nil {
		delete(d.open, id)
		c.users++
		d.drop(c)
	}
}

// sync fails for good once it has failed: Linux reports lost pages only once, and
// the next call would acknowledge them.
func (d *Device) sync(c *container) error {
	wanted := c.writes.Load()
	c.syncing.Lock()
	defer c.syncing.Unlock()
	d.mu.Lock()
	err := d.failed[c.id]
	d.mu.Unlock()
	if err != nil || c.named && c.synced.Load() >= wanted {
		return err
	}
	covered := c.writes.Load()
	if err = c.file.Sync(); err != nil {
		d.mu.Lock()
		d.failed[c.id] = err
		d.mu.Unlock()
		return err
	}
	if !c.named {
		if err := d.disk.SyncDir(containerDir); err != nil {
			return err
		}
	}
	c.named = true
	c.synced.Store(covered)
	return nil
}

// recent is a set that keeps each member for at least as long as a grant can live.
type recent[K comparable] struct {
	young, old map[K]struct{}
	turned     time.Time
}

func (r *recent[K]) add(k K, now time.Time) {
	if r.young == nil || now.Sub(r.turned) > MaxGrantLife {
		r.young, r.old, r.turned = map[K]struct{}{}, r.young, now
	}
	r.young[k] = struct{}{}
}

func (r *recent[K]) has(k K) bool {
	_, young := r.young[k]
	_, old := r.old[k]
	return young || old
}
