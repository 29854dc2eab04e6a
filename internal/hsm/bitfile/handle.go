package bitfile

import (
	"context"
	"fmt"
	"syscall"

	"github.com/collio/collio/internal/hsm/volume"
)

// Handle is one use of a bitfile. It is safe for concurrent use, until Close.
type Handle struct {
	file   *file
	losses int // the file's, when the handle was opened
}

// Close ends the handle. It does not sync: the last handle of a bitfile takes
// with it whatever is not durable.
func (h *Handle) Close() { h.file.server.release(h.file) }

// Stat describes the bitfile.
func (h *Handle) Stat() Descriptor { return *h.file.state.Load() }

// Err returns an error if writes have been lost since the handle was opened. The
// methods that change or sync the file all fail with it.
func (h *Handle) Err() error {
	h.file.mu.RLock()
	defer h.file.mu.RUnlock()
	return h.lost()
}

func (h *Handle) lost() error {
	if h.file.losses != h.losses {
		return h.file.loss
	}
	return nil
}

// Sync makes durable all that has been committed through any handle.
func (h *Handle) Sync() error {
	h.file.flush()
	return h.Err()
}

func checkRange(r volume.Range) error {
	switch {
	case r.Offset < 0 || r.Length < 0:
		return fmt.Errorf("%d bytes at offset %d: %w", r.Length, r.Offset, syscall.EINVAL)
	case r.Length > MaxSize-r.Offset:
		return fmt.Errorf("a file cannot pass 2^62 bytes: %w", syscall.EFBIG)
	}
	return nil
}

// PlanWrite allocates segments for the ranges, or for as many of their first bytes
// as fit in one plan. The result must go to Commit or to Abort.
func (h *Handle) PlanWrite(ctx context.Context, ranges []volume.Range) (*volume.Allocation, error) {
	// Space that was overwritten or deleted comes back only after a flush.
	return h.planWrite(ctx, ranges, h.file.server.Settle)
}

// PlanSureWrite is PlanWrite for a caller that can make room. It fails with ENOSPC
// unless the movers are sure to have the space.
func (h *Handle) PlanSureWrite(ctx context.Context, ranges []volume.Range) (*volume.Allocation, error) {
	return h.planWrite(ctx, ranges, nil)
}

func (h *Handle) planWrite(ctx context.Context, ranges []volume.Range, makeRoom func(context.Context) error) (*volume.Allocation, error) {
	for _, r := range ranges {
		if err := checkRange(r); err != nil {
			return nil, err
		}
	}
	if err := h.Err(); err != nil {
		return nil, err
	}
	return h.file.server.Volumes.Allocate(ctx, h.Stat().Volume, ranges, makeRoom)
}

// Abort frees an allocation.
func (h *Handle) Abort(a *volume.Allocation) { h.file.server.Volumes.Release(a.Segments) }

// Commit makes all of an allocation, whose records have been written, part of the
// bitfile in one step. If it fails, it has freed the allocation.
func (h *Handle) Commit(a *volume.Allocation) error {
	if len(a.Runs) == 0 {
		return nil
	}
	err := h.file.server.Volumes.Intact(a.Segments)
	heavy := false
	if err == nil {
		err = h.file.server.Ledger.Admit(h, a, func() (err error) {
			heavy, err = h.change(func(l *layer) { l.write(a) })
			return err
		})
	}
	if err != nil {
		h.Abort(a)
		return err
	}
	if heavy {
		return h.Sync()
	}
	return nil
}

// Truncate sets the size. What lies past the old size is a hole.
func (h *Handle) Truncate(size int64) error {
	if err := checkRange(volume.Range{Length: size}); err != nil {
		return err
	}
	_, err := h.change(func(l *layer) { l.truncate(size) })
	return err
}

func (h *Handle) change(edit func(*layer)) (heavy bool, err error) {
	h.file.mu.Lock()
	defer h.file.mu.Unlock()
	if err := h.lost(); err != nil {
		return false, err
	}
	return h.file.change(edit), nil
}
