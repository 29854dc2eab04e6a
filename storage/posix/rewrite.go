package posix

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/collio/collio/storage"
)

// This file has the two kinds of write that the guard keeps apart.

func (f *file) Rewrite(ctx context.Context, p storage.Patch) (done bool, err error) {
	f.inUse.RLock()
	defer f.inUse.RUnlock()
	e := storage.Extent{Offset: p.Offset, Length: int64(len(p.Image))}
	if err := f.ready(ctx, f.writable); err != nil || !f.traits.Rewritable || f.flushes.Load() || e.Offset < 0 || e.Length == 0 || e.Offset > shadowed-e.Length {
		return false, f.fail("write", err)
	}
	if sure, err := f.guard.beginRewrite(ctx, e, time.Duration(min(p.Pieces, e.Length))*f.rules.costs.call); !sure {
		return false, f.fail("lock", err)
	}
	if err = f.patch(ctx, e, &p); errors.Is(err, errMustFlush) {
		return false, f.fail("unlock", f.guard.endRewrite(e))
	}
	return err == nil, cmp.Or(err, f.fail("unlock", f.guard.endRewrite(e)))
}

func (f *file) patch(ctx context.Context, e storage.Extent, p *storage.Patch) error {
	whole := singles.Get().(*single)
	defer whole.release()
	d := whole.of(p.Image, e)
	had, err := f.read(ctx, d)
	if err != nil {
		return f.fail("read", err)
	}
	clear(p.Image[had:])
	if err := p.Apply(); err != nil {
		return err
	}
	_, err = f.write(ctx, d)
	return f.fail("write", err)
}

// single is a descriptor of one buffer and one extent. They are pooled, so that
// a rewrite allocates nothing.
type single struct {
	memory [1][]byte
	file   [1]storage.Extent
}

var singles = sync.Pool{New: func() any { return new(single) }}

func (s *single) of(b []byte, e storage.Extent) storage.IOD {
	s.memory[0], s.file[0] = b, e
	return storage.IOD{Memory: s.memory[:], File: s.file[:]}
}

func (s *single) release() {
	s.memory[0] = nil
	singles.Put(s)
}

// writeGuarded writes a list of total bytes so that no rewrite can undo it.
func (f *file) writeGuarded(ctx context.Context, d storage.IOD, total int64) (int64, error) {
	if !f.flushes.Load() {
		if moved, err := f.writeCovered(ctx, d, total); !errors.Is(err, errMustFlush) {
			return moved, err
		}
	}
	return f.moveFlushing(ctx, f.writes, d, true)
}

// mostTries ends the repeats of a write whose bytes others write too.
const mostTries = 3

func (f *file) writeCovered(ctx context.Context, d storage.IOD, total int64) (int64, error) {
	if !f.guard.on.Load() {
		return f.write(ctx, d)
	}
	if f.guard.useLease() {
		defer f.guard.leasing.RUnlock()
		return f.write(ctx, d)
	}
	e := hull(d.File)
	for tries := 0; ; tries++ {
		how, err := f.guard.beginWrite(ctx, e, total)
		if err != nil {
			return 0, err
		}
		if how != underForeignLock {
			moved, err := f.write(ctx, d)
			return moved, cmp.Or(err, f.guard.endWrite(e, how))
		}
		// That lock keeps rewrites out, but it may have been free for a moment. It is
		// held now, so a rewrite of that moment is over, and has done what harm it will.
		if tries > 0 {
			if whole, err := f.holds(ctx, d); whole || err != nil || tries == mostTries {
				return total, err
			}
		}
		if moved, err := f.write(ctx, d); err != nil {
			return moved, err
		}
	}
}

// holds reports whether the file has what d has written.
func (f *file) holds(ctx context.Context, d storage.IOD) (bool, error) {
	if !ascend(d.File) { // the extents may overlap, so the file need not hold them all
		return true, nil
	}
	whole := hull(d.File)
	memory, scratch := cursor{rest: d.Memory}, make([]byte, min(whole.Length, mib))
	var seen storage.Extent // what scratch holds
	for _, e := range d.File {
		for e.Length > 0 {
			if e.Offset >= seen.End() {
				seen = storage.Extent{Offset: e.Offset, Length: min(whole.End()-e.Offset, mib)}
				var err error
				seen.Length, err = f.read(ctx, storage.IOD{Memory: [][]byte{scratch[:seen.Length]}, File: []storage.Extent{seen}})
				if err != nil || seen.Length == 0 {
					return false, err
				}
			}
			want := memory.head()
			n := min(int64(len(want)), e.Length, seen.End()-e.Offset)
			if !bytes.Equal(want[:n], scratch[e.Offset-seen.Offset:][:n]) {
				return false, nil
			}
			memory.skip(int(n))
			e = storage.Extent{Offset: e.Offset + n, Length: e.Length - n}
		}
	}
	return true, nil
}
