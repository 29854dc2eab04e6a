package hierarchy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/tape"
	"github.com/collio/collio/internal/hsm/volume"
)

const (
	// readUnit is what a read's ranges are rounded out to when only they are staged.
	readUnit = 256 << 10
	// maxMisses is how often in a row an extent may name a parcel that has just gone,
	// before the catalogue is taken to be damaged.
	maxMisses = 16
	// maxRefusals is how often the movers may turn out to lack the space for one span.
	maxRefusals = 10
)

var everything = []volume.Range{{Length: bitfile.MaxSize}}

// merged sorts ranges, rounds them out to a unit, and joins those that touch.
func merged(ranges []volume.Range, unit int64) (out []volume.Range) {
	for _, r := range slices.SortedFunc(slices.Values(ranges), func(a, b volume.Range) int { return cmp.Compare(a.Offset, b.Offset) }) {
		if r.Length <= 0 || r.Offset < 0 || r.Offset >= bitfile.MaxSize {
			continue
		}
		lo, hi := r.Offset/unit*unit, (r.Offset+min(r.Length, bitfile.MaxSize-r.Offset)+unit-1)/unit*unit
		if n := len(out) - 1; n >= 0 && lo <= out[n].End() {
			out[n].Length = max(out[n].End(), hi) - out[n].Offset
		} else {
			out = append(out, volume.Range{Offset: lo, Length: hi - lo})
		}
	}
	return out
}

// Stage brings the ranges of the files to disk, or all of each if ranges is nil,
// and returns how many bytes had to come. It reads each cartridge once, from front
// to back. A file that fails does not stop the rest.
func (m *Manager) Stage(ctx context.Context, ids []uint64, ranges []volume.Range) (staged int64, err error) {
	if len(ids) == 0 {
		return 0, nil
	}
	defer m.begin("stage", ids...)()
	if ranges == nil {
		ranges = everything
	}
	keep := make(map[uint64]bool)
	for _, id := range ids {
		keep[id] = true
		m.touch(id)
	}
	return m.stage(ctx, ids, merged(ranges, 1), keep)
}

// stage purges none of the files in keep to make room.
func (m *Manager) stage(ctx context.Context, ids []uint64, ranges []volume.Range, keep map[uint64]bool) (staged int64, failure error) {
	u, err := m.usage(ctx)
	if err != nil {
		return 0, err
	}
	for misses := 0; misses < maxMisses; {
		spans, err := m.absent(ids, ranges, min(maxParcel, step(u.capacity)))
		if errors.Is(err, errMoved) {
			misses++
			continue
		} else if err != nil {
			return staged, err
		}
		misses = 0
		var need int64
		for _, s := range spans {
			for _, e := range s.extents {
				need += e.Length
			}
		}
		if keep != nil && need > u.capacity && !u.partial {
			return staged, errno.Errorf(syscall.ENOSPC, "%d bytes cannot be staged at once: the disk tier holds %s (a read stages a large file part by part)", need, hints.FormatSize(u.capacity))
		}
		m.sortSpans(spans)
		moved := false
		failure = nil
		for _, s := range spans {
			n, err := m.recall(ctx, s, keep)
			switch staged += n; {
			case err == nil, errors.Is(err, ErrGone) && len(ids) > 1:
			case errors.Is(err, errMoved):
				moved = true
			case ctx.Err() != nil || errors.Is(err, syscall.ENOSPC):
				return staged, err
			case failure == nil && len(ids) > 1:
				failure = fmt.Errorf("%s: %w", m.PathOf(s.parcel.file), err)
			case failure == nil:
				failure = err
			}
		}
		if !moved {
			return staged, failure
		}
	}
	return staged, meta.ErrDamaged
}

func (m *Manager) absent(ids []uint64, ranges []volume.Range, limit int64) (all []span, err error) {
	for _, id := range ids {
		h, err := m.open(id)
		if errors.Is(err, ErrGone) && len(ids) > 1 {
			continue
		} else if err != nil {
			return nil, err
		}
		extents, err := h.Absent(ranges)
		if h.Close(); err != nil {
			return nil, err
		}
		spans, err := m.spans(id, extents, limit)
		if err != nil {
			return nil, err
		}
		all = append(all, spans...)
	}
	return all, nil
}

func rangesOf(extents []bitfile.Extent) []volume.Range {
	ranges := make([]volume.Range, len(extents))
	for i, e := range extents {
		ranges[i] = volume.Range{Offset: e.Offset, Length: e.Length}
	}
	return ranges
}

// recall stages what is still absent of one span.
func (m *Manager) recall(ctx context.Context, s span, keep map[uint64]bool) (staged int64, err error) {
	h, err := m.open(s.parcel.file)
	if err != nil {
		return 0, err
	}
	defer h.Close()
	// Readers of one parcel take turns, so that all but the first find their work done.
	unlock, err := m.staging.lock(ctx, s.parcel.number)
	if err != nil {
		return 0, err
	}
	defer unlock()
	if s.extents, err = h.Absent(rangesOf(s.extents)); err != nil || len(s.extents) == 0 {
		return 0, err
	}
	if slices.ContainsFunc(s.extents, func(e bitfile.Extent) bool { return e.Archive.Segment != s.parcel.number }) {
		return 0, errMoved
	}
	// A wait for an operator must not hold up the recalls that need none.
	if r := m.ranked(s.parcel)[0]; !r.Bad && m.reach(r) != tape.InVault {
		if err := m.recalls.Acquire(ctx, s.length()); err != nil {
			return 0, err
		}
		defer m.recalls.Release(s.length())
	}
	data, err := m.readSpan(ctx, s)
	if err != nil {
		return 0, err
	}
	for extents, refusals := s.extents, 0; len(extents) > 0; {
		a, err := m.allocate(ctx, h, rangesOf(extents), keep)
		if err != nil {
			return staged, err
		}
		if err := m.Volumes.Transfer(ctx, true, a.Pieces(), data[:a.Length]); err != nil {
			h.Abort(a)
			if refusals++; refusals < maxRefusals && errors.Is(err, volume.ErrSpaceGone) {
				continue
			}
			return staged, err
		}
		if err := h.Staged(extents, a); err != nil {
			return staged, err
		}
		m.counters.staged.Add(a.Length)
		staged, data = staged+a.Length, data[a.Length:]
		end := a.Runs[len(a.Runs)-1].End()
		if extents = slices.DeleteFunc(extents, func(e bitfile.Extent) bool { return e.End() <= end }); len(extents) > 0 {
			extents[0] = extents[0].Clip(end, bitfile.MaxSize)
		}
	}
	return staged, nil
}

// lazyBuffer takes its memory at the first write, which may come after a long wait.
type lazyBuffer struct {
	bytes.Buffer
	size int
}

func (b *lazyBuffer) Write(p []byte) (int, error) {
	b.Grow(b.size - b.Len())
	return b.Buffer.Write(p)
}

// readSpan returns the bytes of a span's extents, end to end.
func (m *Manager) readSpan(ctx context.Context, s span) ([]byte, error) {
	buffer := &lazyBuffer{size: int(s.length())}
	var tried []replica
	for failure := error(nil); ; {
		// A repack may have moved the copies since the span was made, or since the last try.
		var p parcel
		var found bool
		err := m.DB.View(func(tx *meta.Tx) (err error) {
			p, found, err = loadParcel(tx, s.parcel.file, s.parcel.number)
			return err
		})
		if !found {
			return nil, cmp.Or(err, errMoved)
		}
		if failure != nil && (ctx.Err() != nil || slices.EqualFunc(p.Replicas, tried, replica.is)) {
			return nil, fmt.Errorf("cannot stage the bytes from offset %d: %w", s.extents[0].Offset, failure)
		}
		done := int64(buffer.Len())
		if tried, failure = p.Replicas, m.readParcel(ctx, p, s.skip()+done, s.length()-done, buffer, true); failure == nil {
			break
		}
	}
	data, n := buffer.Bytes(), 0
	for _, e := range s.extents {
		from := e.Archive.Skip - s.skip()
		n += copy(data[n:], data[from:from+e.Length])
	}
	return data[:n], nil
}

// PlanRead is [bitfile.Handle.PlanRead], and first stages what the plan needs.
func (m *Manager) PlanRead(ctx context.Context, h *bitfile.Handle, ranges []volume.Range) (*bitfile.ReadPlan, error) {
	m.touch(h.ID())
	for again := false; ; again = true {
		plan, err := h.PlanRead(ranges)
		if _, absent := errors.AsType[*bitfile.NotOnDiskError](err); !absent {
			return plan, err
		} else if plan.Length > 0 {
			return plan, nil // the reader takes this, before staging the rest can push it out
		}
		if err := m.stageForRead(ctx, h, ranges, again); err != nil {
			return nil, err
		}
	}
}

// stageForRead stages the whole file, if its hierarchy says so and it takes at most
// half of the disks. Otherwise it stages the first of the ranges.
func (m *Manager) stageForRead(ctx context.Context, h *bitfile.Handle, ranges []volume.Range, crowded bool) error {
	id, d := h.ID(), h.Stat()
	defer m.begin("stage", id)()
	defer m.touch(id)
	u, err := m.usage(ctx)
	if err != nil {
		return err
	}
	if !crowded && !m.Config.Hierarchy(d.Class).StageRange && d.Stored <= u.capacity/2 {
		if _, err := m.stage(ctx, []uint64{id}, everything, nil); err == nil || ctx.Err() != nil {
			return err
		} // the part that was asked for may be sound all the same
	}
	asked, _ := first(ranges, step(u.capacity))
	rounded := merged(asked, readUnit)
	if _, total := first(rounded, bitfile.MaxSize); total <= 2*step(u.capacity) && !crowded {
		if _, err := m.stage(ctx, []uint64{id}, rounded, nil); err == nil || ctx.Err() != nil {
			return err
		}
	}
	_, err = m.stage(ctx, []uint64{id}, merged(asked, 1), nil)
	return err
}

// touch notes a use of a file.
func (m *Manager) touch(id uint64) {
	now := time.Now()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.read[id] = now
}
