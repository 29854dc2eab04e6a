package volume

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
)

const (
	// containerSize is where a container stops taking writes.
	containerSize = 1 << 30
	// spaceLife is how long a mover's word on its free space is trusted.
	spaceLife = time.Second
)

// container is the state in memory of a container that is being written.
type container struct {
	id    uint64
	mover *Mover // in whose epoch it is written
	syncs meta.Group[struct{}]

	// Guarded by the device's mu.
	end  int64
	held map[int64]int64 // lengths, by offset
	// lost is why a sync failed. No later one counts: the kernel may have dropped
	// the pages, and it reports that only once.
	lost error
}

// Allocate gives segments on v to the first bytes of the ranges. They are held
// until they go to [Server.Store] or [Server.Release]. If a device is short of
// space, Allocate calls makeRoom and looks once more. With a nil makeRoom it gives
// out only space that is sure to be there, and may fail while writes are in progress.
func (s *Server) Allocate(ctx context.Context, v Volume, ranges []Range, makeRoom func(context.Context) error) (*Allocation, error) {
	v, err := s.usable(ctx, v)
	if err != nil {
		return nil, err
	}
	a := layOut(v, ranges)
	type demand struct {
		records []*mover.Record
		bytes   int64
	}
	demands := make(map[mover.DeviceID]demand)
	for _, segment := range a.Segments {
		segment.ID = s.lastSegment.Add(1)
		for i := range segment.Records {
			r := &segment.Records[i]
			want := demands[r.Device]
			demands[r.Device] = demand{append(want.records, r), want.bytes + mover.Footprint(r.Length)}
		}
	}
	for id, want := range demands {
		d, err := s.device(id)
		if err == nil {
			err = d.findRoom(ctx, want.bytes, makeRoom)
		}
		if err == nil {
			err = d.place(want.records, want.bytes, makeRoom == nil)
		}
		if err != nil {
			s.Release(a.Segments)
			return nil, err
		}
	}
	return a, nil
}

func (d *device) findRoom(ctx context.Context, bytes int64, makeRoom func(context.Context) error) error {
	m, err := d.await(ctx)
	if err != nil {
		return err
	}
	d.mu.Lock()
	enough := bytes <= d.sure && time.Since(d.measured) < spaceLife
	d.mu.Unlock()
	if enough {
		return nil
	}

	// Held records may not have been written yet, so at first count them as to come.
	free, held, err := d.measure(ctx, m)
	if err != nil || bytes <= free-held || makeRoom == nil {
		return err
	}
	if err := makeRoom(ctx); err != nil {
		return err
	}
	if free, _, err = d.measure(ctx, m); err != nil || bytes <= free {
		return err
	}
	return fmt.Errorf("device %d is full: it has %d bytes free, and the write needs %d: %w", d.id, max(free, 0), bytes, syscall.ENOSPC)
}

func (d *device) measure(ctx context.Context, m *Mover) (free, held int64, err error) {
	d.mu.Lock()
	before := d.unheld
	d.mu.Unlock()
	status, err := m.Status(ctx)
	if err != nil {
		return 0, 0, d.blame(err)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.free, d.measured = status.Space.Free-m.Headroom, time.Now()
	// A record whose hold has ended meanwhile may have been written after the mover looked.
	d.sure = d.free - d.held - (d.unheld - before)
	return d.free, d.held, nil
}

// blame keeps a mover's ESTALE from passing for that of the caller's handle.
func (d *device) blame(err error) error {
	if errors.Is(err, syscall.ESTALE) {
		return fmt.Errorf("the mover of device %d has restarted: %w", d.id, syscall.EIO)
	}
	return err
}

func (d *device) seemsFull() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.free < recordSize
}

// place gives the records addresses, back to back.
func (d *device) place(records []*mover.Record, bytes int64, sure bool) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	m := d.mover.Load()
	if m == nil {
		return d.errDown()
	}
	if sure && bytes > d.sure {
		return fmt.Errorf("device %d is nearly full: %w", d.id, syscall.ENOSPC)
	}
	if d.current == nil || d.current.end >= containerSize {
		d.seal()
		d.lastContainer++
		d.current = &container{id: d.lastContainer, mover: m, held: make(map[int64]int64)}
		d.containers[d.current.id] = d.current
	}
	c := d.current
	for _, r := range records {
		footprint := mover.Footprint(r.Length)
		r.Container, r.Offset = c.id, c.end
		c.held[c.end] = r.Length
		c.end += footprint
		d.held += footprint
		d.free -= footprint
		d.sure -= footprint
	}
	return nil
}

// seal makes the next record begin a new container.
func (d *device) seal() {
	if c := d.current; c != nil && len(c.held) == 0 {
		delete(d.containers, c.id)
	}
	d.current = nil
}

// letGo ends the hold on a record, and reports whether there was one.
func (d *device) letGo(r mover.Record) bool {
	c := d.containers[r.Container]
	if c == nil || c.held[r.Offset] == 0 {
		return false
	}
	delete(c.held, r.Offset)
	d.held -= mover.Footprint(r.Length)
	d.unheld += mover.Footprint(r.Length)
	if len(c.held) == 0 && c != d.current {
		delete(d.containers, c.id)
	}
	return true
}

// eachRecord calls f for each record of the segments, with its device locked.
func (s *Server) eachRecord(segments []*Segment, f func(*device, mover.Record)) {
	for _, segment := range segments {
		for _, r := range segment.Records {
			if d, err := s.device(r.Device); err == nil {
				d.mu.Lock()
				f(d, r)
				d.mu.Unlock()
			}
		}
	}
}

// Release frees segments that were allocated and will not be stored.
func (s *Server) Release(segments []*Segment) {
	s.eachRecord(segments, func(d *device, r mover.Record) {
		if d.letGo(r) {
			d.bury(r)
			d.measured = time.Time{} // the write may have failed for lack of space
		}
	})
}

// Intact fails if it is known already that held segments can never be synced.
func (s *Server) Intact(segments []*Segment) (err error) {
	s.eachRecord(segments, func(d *device, r mover.Record) {
		c, m := d.containers[r.Container], d.mover.Load()
		switch {
		case c.lost != nil:
			err = c.lost
		case m == nil:
			err = d.errDown()
		case m.Epoch != c.mover.Epoch:
			err = d.blame(syscall.ESTALE)
		}
	})
	return err
}

// Sync makes held segments durable. Callers share each container's syncs.
func (s *Server) Sync(segments []*Segment) error {
	containers := make(map[*container]*device)
	s.eachRecord(segments, func(d *device, r mover.Record) { containers[d.containers[r.Container]] = d })
	results := make(chan error)
	for c, d := range containers {
		go func() { results <- d.sync(c) }()
	}
	var first error
	for range containers {
		if err := <-results; first == nil {
			first = err
		}
	}
	return first
}

func (d *device) sync(c *container) error {
	c.syncs.Do(struct{}{}, func([]struct{}) {
		if err := c.mover.Sync(d.server.ctx, []uint64{c.id}); err != nil {
			d.mu.Lock()
			defer d.mu.Unlock()
			if c.lost = d.blame(err); c == d.current {
				d.seal()
			}
		}
	})
	d.mu.Lock()
	defer d.mu.Unlock()
	return c.lost
}
