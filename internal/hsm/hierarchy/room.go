package hierarchy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/volume"
)

// heldWait is how long an allocation waits for transfers in progress, whose space
// can be purged once they end. A mover waits as long for a silent client.
const heldWait = wire.DefaultTimeout

// usage is the state of the disk tier, in bytes.
type usage struct {
	used, held, capacity int64
	// partial means that a mover is down, so that the capacity is more than this.
	partial bool
}

func (m *Manager) usage(ctx context.Context) (u usage, err error) {
	u.used, u.held, err = m.Volumes.Used()
	free, all := m.Volumes.Free(ctx)
	u.capacity, u.partial = u.used+free, !all
	if limit := m.Config.Disk.Capacity; limit > 0 && (limit < u.capacity || !all) {
		u.capacity, u.partial = limit, false
	}
	return u, err
}

func (u usage) percent(p int) int64 { return u.capacity / 100 * int64(p) }

// step is the most that one transfer may take of crowded disks.
func step(capacity int64) int64 { return max(capacity/8/mover.BlockSize, 1) * mover.BlockSize }

// first returns the first bytes of the ranges, and how many those are.
func first(ranges []volume.Range, bytes int64) ([]volume.Range, int64) {
	var total int64
	for i, r := range ranges {
		if r.Length > bytes-total {
			return append(slices.Clone(ranges[:i]), volume.Range{Offset: r.Offset, Length: bytes - total}), bytes
		}
		total += max(0, r.Length)
	}
	return ranges, total
}

// PlanWrite is [bitfile.Handle.PlanWrite] within the disks' capacity. If they are
// full, it migrates and purges until the first of the bytes fit.
func (m *Manager) PlanWrite(ctx context.Context, h *bitfile.Handle, ranges []volume.Range) (*volume.Allocation, error) {
	return m.allocate(ctx, h, ranges, nil)
}

func (m *Manager) allocate(ctx context.Context, h *bitfile.Handle, ranges []volume.Range, keep map[uint64]bool) (*volume.Allocation, error) {
	archives := slices.ContainsFunc(m.Config.Hierarchies, func(h config.Hierarchy) bool { return len(h.Levels) > 0 })
	for stalled := time.Now(); ; {
		purges := m.purges.Load()
		a, err := m.tryAllocate(ctx, h, ranges, archives)
		if !errors.Is(err, syscall.ENOSPC) || !archives && m.Config.Disk.Capacity == 0 {
			return a, err
		}
		u, err := m.usage(ctx)
		if err != nil {
			return nil, err
		}
		if _, total := first(ranges, bitfile.MaxSize); total > step(u.capacity) {
			ranges, _ = first(ranges, step(u.capacity))
			continue
		}
		failure := m.makeRoom(ctx, purges, keep)
		if m.purges.Load() != purges {
			stalled = time.Now()
			continue
		}
		if _, held, _ := m.Volumes.Used(); failure == nil && u.held+held > 0 && time.Since(stalled) < heldWait {
			if err := sleep(ctx, 5*time.Millisecond+time.Since(stalled)/8); err != nil {
				return nil, err
			}
			continue
		}
		// Nothing more can be purged, so whatever the movers have left will do.
		switch a, err = m.tryAllocate(ctx, h, ranges, false); {
		case !errors.Is(err, syscall.ENOSPC):
			return a, err
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case failure != nil:
			// The cause may name another user's file, so it goes to the operator alone.
			return nil, fmt.Errorf("%w (and migration cannot make room: collio hsm archive shows why)", err)
		}
		// Somebody may have taken the last of the room just now, with what can be purged.
		if used, _, _ := m.Volumes.Used(); m.purges.Load() == purges && (used <= u.used || time.Since(stalled) >= heldWait) {
			return nil, err
		}
	}
}

func (m *Manager) tryAllocate(ctx context.Context, h *bitfile.Handle, ranges []volume.Range, sure bool) (*volume.Allocation, error) {
	plan := h.PlanWrite
	if sure {
		plan = h.PlanSureWrite
	}
	limit := m.Config.Disk.Capacity
	if limit == 0 {
		return plan(ctx, ranges)
	}
	ranges, need := first(ranges, step(limit))
	m.mu.Lock()
	used, _, err := m.Volumes.Used()
	if err == nil && need > 0 && used+m.reserved+need > limit {
		err = errno.Errorf(syscall.ENOSPC, "the disk tier is full: its capacity is %s", hints.FormatSize(limit))
	}
	if err == nil {
		m.reserved += need
	}
	m.mu.Unlock()
	if err != nil {
		return nil, err
	}
	defer func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.reserved -= need
	}()
	return plan(ctx, ranges)
}

// makeRoom purges down to the low watermark, and at least a step, unless somebody
// else has made room since the caller read m.purges.
func (m *Manager) makeRoom(ctx context.Context, purges int64, keep map[uint64]bool) error {
	if err := m.room.enter(ctx); err != nil {
		return err
	}
	defer m.room.leave()
	if m.purges.Load() != purges {
		return nil
	}
	// Only what is durable can be migrated, and deleted files may give room by themselves.
	used, held, err := m.Volumes.Used()
	if err = errors.Join(err, m.Files.Settle(ctx)); err != nil {
		return err
	}
	u, err := m.usage(ctx)
	if err != nil {
		return err
	}
	purged := max(used-u.used, held-u.held) // held space was counted against the movers twice
	if purged < step(u.capacity) {
		var more int64
		more, err = m.purgeColdest(ctx, max(u.used-u.percent(m.Config.Disk.LowWater), step(u.capacity)), keep)
		purged = max(purged, more)
		m.report(ctx, "purging", err)
	}
	if purged > 0 {
		m.purges.Add(1)
	}
	return err
}

// drain purges from above the high watermark down to the low one.
func (m *Manager) drain(ctx context.Context) error {
	if err := m.room.enter(ctx); err != nil {
		return err
	}
	defer m.room.leave()
	u, err := m.usage(ctx)
	if err != nil || u.partial || u.used <= u.percent(m.Config.Disk.HighWater) {
		return err
	}
	purged, err := m.purgeColdest(ctx, u.used-u.percent(m.Config.Disk.LowWater), nil)
	if purged > 0 {
		m.purges.Add(1)
	}
	return err
}
