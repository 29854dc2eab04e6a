package s3

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/storage"
)

// pair cuts the two sides of d, which has been checked, at each other's edges.
func pair(d storage.IOD) (spans []span) {
	var buffer []byte
	for _, e := range d.File {
		for e.Length > 0 {
			for len(buffer) == 0 {
				buffer, d.Memory = d.Memory[0], d.Memory[1:]
			}
			n := min(e.Length, int64(len(buffer)))
			spans = append(spans, span{e.Offset, buffer[:n]})
			buffer, e.Offset, e.Length = buffer[n:], e.Offset+n, e.Length-n
		}
	}
	return spans
}

// split cuts spans at the edges of parts, and yields each piece with its part.
func (l layout) split(spans []span) iter.Seq2[int64, span] {
	return func(yield func(int64, span) bool) {
		for _, rest := range spans {
			for len(rest.data) > 0 {
				i := l.index(rest.at)
				var s span
				if s, rest = rest.cut(l.start(i + 1)); !yield(i, s) {
					return
				}
			}
		}
	}
}

// clip drops everything from the first byte that lies past size.
func clip(spans []span, size int64) (inside []span, total int64) {
	for i, s := range spans {
		spans[i], s = s.cut(size)
		total += int64(len(spans[i].data))
		if len(s.data) > 0 {
			return spans[:i+1], total
		}
	}
	return spans, total
}

func (f *file) ReadList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	var moved int64
	var changed bool
	// Without changes the published version is the answer, and reads run side by side.
	err := f.call(ctx, "read", f.gate.RLocker(), func() error {
		if _, err := d.Check(); err != nil {
			return err
		}
		f.mu.Lock()
		changed = f.changed
		f.mu.Unlock()
		if changed {
			return nil
		}
		var spans []span
		spans, moved = clip(pair(d), f.base.size)
		return f.ahead.read(ctx, f.object, f.base, spans)
	}, helper)
	if err == nil && changed {
		err = f.call(ctx, "read", &f.gate, func() error {
			var spans []span
			spans, moved = clip(pair(d), f.size)
			return f.readBack(ctx, spans)
		})
	}
	if err != nil {
		return storage.IOR{}, err
	}
	return storage.IOR{Moved: moved}, nil
}

func (f *file) readBack(ctx context.Context, spans []span) error {
	for i := range f.layout.split(spans) {
		if p := f.parts[i]; p != nil && p.etag != "" {
			if err := f.publishEarly(ctx, "read"); err != nil {
				return err
			}
			break
		}
	}
	return f.compose(ctx, spans...)
}

// compose fills spans with the next version, from the kept bytes, the base and
// zeros. It does not see uploaded parts.
func (f *file) compose(ctx context.Context, spans ...span) error {
	overlay := func(i int64, s span) (int, error) {
		if p := f.parts[i]; p != nil {
			return p.overlay(&f.spool, s)
		}
		return 0, nil
	}
	var old []span
	for i, s := range f.layout.split(spans) {
		below, above := s.cut(f.kept)
		clear(above.data)
		if _, err := overlay(i, above); err != nil {
			return err
		}
		if n, err := overlay(i, below); err != nil {
			return err
		} else if n < len(below.data) {
			old = append(old, below)
		}
	}
	if err := f.origin.fetch(ctx, f.base, old); err != nil {
		return err
	}
	for i, s := range f.layout.split(old) {
		if _, err := overlay(i, s); err != nil {
			return err
		}
	}
	return nil
}

func (f *file) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	var total int64
	err := f.call(ctx, "write", f.gate.RLocker(), func() (err error) {
		if total, err = d.Check(); err != nil || total == 0 {
			return err
		}
		spans := pair(d)
		if err := f.grow(slices.MaxFunc(spans, func(a, b span) int { return cmp.Compare(a.end(), b.end()) }).end()); err != nil {
			return err
		}
		return f.spoil(f.write(ctx, spans))
	}, reader)
	if err != nil {
		return storage.IOR{}, err
	}
	return storage.IOR{Moved: total}, nil
}

// grow notes a change that reaches end.
func (f *file) grow(end int64) error {
	if err := f.checkSize(end); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.size, f.changed = max(f.size, end), true
	return nil
}

// lockPart returns part i with its lock held.
func (f *file) lockPart(i int64) *part {
	f.mu.Lock()
	p := f.parts[i]
	if p == nil {
		p = &part{pages: map[int64]*page{}}
		f.parts[i] = p
	}
	f.mu.Unlock()
	p.mu.Lock()
	return p
}

func (f *file) write(ctx context.Context, spans []span) error {
	byPart := map[int64][]span{}
	for i, s := range f.layout.split(spans) {
		byPart[i] = append(byPart[i], s)
	}
	if i := f.layout.index(spans[0].at); len(byPart) == 1 {
		return f.writePart(ctx, i, byPart[i])
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallel)
	for i, spans := range byPart {
		group.Go(func() error { return f.writePart(ctx, i, spans) })
	}
	return group.Wait()
}

// writePart uploads part i if the spans make it whole, and otherwise keeps them.
// The first part is always kept: formats go back to their headers, and an
// uploaded part can be neither read nor changed.
func (f *file) writePart(ctx context.Context, i int64, spans []span) (err error) {
	p := f.lockPart(i)
	defer p.mu.Unlock()
	from, to := f.layout.start(i), f.layout.start(i+1)
	var body payload
	if i > 0 && covers(spans, from, to) {
		body, err = lent(to-from, spans)
	} else {
		for _, s := range spans {
			if err := p.store(&f.spool, s); err != nil {
				return err
			}
		}
		if i == 0 || p.filled < to-from {
			return nil
		}
		body, err = source(func(s span) error {
			_, err := p.overlay(&f.spool, s)
			return err
		}).payload(from, to)
	}
	if err != nil {
		return err
	}
	u, err := f.begin(ctx)
	if err != nil {
		return err
	}
	if p.etag, err = u.putPart(ctx, i, body); err == nil {
		p.dropAll(&f.spool)
	}
	return err
}

// covers reports whether the spans, in their order, are exactly [from, to).
func covers(spans []span, from, to int64) bool {
	for _, s := range spans {
		if s.at != from {
			return false
		}
		from = s.end()
	}
	return from == to
}
