package volume

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
)

// bury queues a record that nothing points to. If the device is down, the sweep
// at its next join finds the record instead.
func (d *device) bury(r mover.Record) {
	if d.mover.Load() != nil {
		d.dead = append(d.dead, r)
		d.nudge()
	}
}

func (d *device) nudge() {
	select {
	case d.wake <- struct{}{}:
	default:
	}
}

func (d *device) reclaimInBackground() {
	ctx := d.server.ctx
	var retry <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-d.wake:
		case <-retry:
		}
		if err := d.reclaim(ctx); err != nil && ctx.Err() == nil {
			d.server.Log.Warn("cannot reclaim space yet", "device", d.id, "error", err)
			retry = time.After(10 * time.Second)
		}
	}
}

// Settle waits until the devices that are up have freed all that they can. One
// that fails to is left to try again in the background.
func (s *Server) Settle(ctx context.Context) error {
	for _, d := range s.allDevices() {
		if d.reclaim(ctx) != nil {
			d.nudge()
		}
	}
	return ctx.Err()
}

func (d *device) reclaim(ctx context.Context) (err error) {
	d.reclaiming.Lock()
	defer d.reclaiming.Unlock()
	d.mu.Lock()
	m, dead, unswept := d.mover.Load(), d.dead, d.unswept
	d.dead, d.unswept = nil, false
	d.mu.Unlock()
	if m == nil || len(dead) == 0 && !unswept {
		return nil
	}

	if err = d.freeRecords(ctx, m, dead); err == nil && unswept {
		err = d.sweep(ctx, m)
	}
	if err == nil {
		_, _, err = d.measure(ctx, m)
	}
	if err != nil {
		d.mu.Lock()
		d.seal() // a sweep passes over the current container
		d.unswept = true
		d.mu.Unlock()
	}
	return err
}

// freeRecords deletes the containers that dead leaves empty, and punches holes in the rest.
func (d *device) freeRecords(ctx context.Context, m *Mover, dead []mover.Record) error {
	empty := make(map[uint64]bool)
	for _, r := range dead {
		if _, seen := empty[r.Container]; seen {
			continue
		}
		gone, err := d.sealIfEmpty(r.Container)
		if err == nil && gone {
			err = m.Delete(ctx, r.Container)
		}
		if err != nil {
			return err
		}
		empty[r.Container] = gone
	}
	return m.Free(ctx, slices.DeleteFunc(dead, func(r mover.Record) bool { return empty[r.Container] }))
}

// sealIfEmpty reports whether a container has no records and never will.
func (d *device) sealIfEmpty(id uint64) (empty bool, err error) {
	// A record enters the index before its hold ends, so look at the holds first.
	d.mu.Lock()
	c, end := d.containers[id], int64(0)
	if c != nil {
		end = c.end
	}
	empty = c == nil || len(c.held) == 0
	d.mu.Unlock()
	if !empty {
		return false, nil
	}
	err = d.server.DB.View(func(tx *meta.Tx) error {
		for range tx.Scan(indexBucket(d.id), meta.Key(id), nil) {
			empty = false
			break
		}
		return nil
	})
	if err != nil || !empty || c == nil {
		return empty && err == nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if c.end == end && c == d.current {
		d.seal()
	}
	return c.end == end, nil
}

// sweep reclaims what is on the device but neither held nor in its index: the
// writes and the freeing that a crash cut short.
func (d *device) sweep(ctx context.Context, m *Mover) error {
	containers, err := m.List(ctx)
	if err != nil {
		return err
	}
	for _, c := range containers {
		used, sealed, err := d.rangesInUse(c.ID)
		switch {
		case err != nil || !sealed:
		case len(used) == 0:
			err = m.Delete(ctx, c.ID)
		default:
			err = m.Punch(ctx, gaps(c, used))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *device) rangesInUse(id uint64) (used []mover.Range, sealed bool, err error) {
	d.mu.Lock()
	// Containers from a later start can be met only if the metadata was put back
	// from a copy. Their numbers must not be given out again.
	d.lastContainer = max(d.lastContainer, id)
	if c := d.containers[id]; c != nil {
		for offset, length := range c.held {
			used = append(used, mover.Record{Container: id, Offset: offset, Length: length}.Range())
		}
	}
	sealed = d.current == nil || d.current.id != id
	d.mu.Unlock()
	err = d.server.DB.View(func(tx *meta.Tx) error {
		for e, err := range Index(tx, d.id, id, 0) {
			if err != nil || e.Container != id {
				return err
			}
			used = append(used, e.Range())
		}
		return nil
	})
	return used, sealed, err
}

func gaps(c mover.ContainerInfo, used []mover.Range) (gaps []mover.Range) {
	slices.SortFunc(used, func(a, b mover.Range) int { return cmp.Compare(a.Offset, b.Offset) })
	var at int64
	for _, r := range used {
		if r.Offset > at {
			gaps = append(gaps, mover.Range{Container: c.ID, Offset: at, Length: r.Offset - at})
		}
		at = max(at, r.Offset+r.Length)
	}
	if at < c.Size {
		gaps = append(gaps, mover.Range{Container: c.ID, Offset: at, Length: c.Size - at + mover.Alignment})
	}
	return gaps
}
