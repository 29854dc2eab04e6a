package subfile

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"

	"github.com/collio/collio/storage"
)

func (f *file) Sync(ctx context.Context) error {
	return f.call(ctx, "sync", toOwn|alone, func() error {
		if f.changed {
			return f.publish(ctx)
		}
		return f.refresh(ctx)
	})
}

// refresh moves a handle without changes to the latest version, if there is one.
func (f *file) refresh(ctx context.Context) error {
	b, _, err := f.store.readIndex(ctx)
	if errors.Is(err, fs.ErrNotExist) || err == nil && (len(b) == 0 || bytes.Equal(b, f.base)) {
		return nil
	} else if err != nil {
		return err
	}
	x, err := decodeIndex(b)
	if err == nil {
		f.load(x, b)
	}
	return err
}

func (f *file) sortedSlots() []*slot {
	return slices.SortedFunc(maps.Values(f.slots), func(a, b *slot) int { return cmp.Compare(a.id, b.id) })
}

func (f *file) publish(ctx context.Context) error {
	// 1. Every chunk is durable, under a name that no index has yet.
	slots := f.sortedSlots()
	held := slices.DeleteFunc(slices.Clone(slots), func(s *slot) bool { return s.held == nil })
	err := each(ctx, held, func(ctx context.Context, s *slot) error {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.high == 0 { // its only write failed
			f.release(s)
			return nil
		}
		return f.flush(ctx, s)
	})
	if err != nil {
		return err
	}
	x := &index{layout: f.layout, generation: f.generation + 1, size: f.size}
	for _, s := range slots {
		if s.stored.exists() {
			x.entries = append(x.entries, entry{s.id, s.stored})
		}
	}

	// 2. The index is replaced, unless it is no longer the one that these changes build on.
	encoded := x.encode()
	if err := f.commit(ctx, encoded); err != nil {
		return err
	}
	f.generation, f.base = x.generation, encoded
	f.changed, f.inDoubt, f.made, f.claimed = false, false, false, false

	// 3. Only now may the earlier version's chunks go.
	f.store.discard(ctx, f.litter(ctx, x))
	return nil
}

// litter returns the files that x has replaced and, once for each handle, what
// writers that crashed have left. Chunks for a later version are not litter.
func (f *file) litter(ctx context.Context, x *index) []string {
	found := map[string]bool{}
	for _, r := range f.replaced {
		found[r.name()] = true
	}
	if f.replaced = nil; !f.swept {
		f.swept = true
		bases, _, _ := f.store.files(ctx) // without a listing, litter stays
		for _, base := range bases {
			if generation, isChunk := generationOf(base); isChunk && generation <= x.generation {
				found[base] = true
			}
		}
	}
	for _, e := range x.entries {
		if len(found) > 0 {
			delete(found, e.name())
		}
	}
	return slices.Collect(maps.Keys(found))
}

func (f *file) Close(ctx context.Context) error { return f.end(ctx, !f.helper) }

func (f *file) Discard(ctx context.Context) error { return f.end(ctx, false) }

func (f *file) end(ctx context.Context, publish bool) error {
	ctx = context.WithoutCancel(ctx)
	return f.call(ctx, "close", alone, func() (err error) {
		if publish && f.changed {
			err = f.publish(ctx)
		}
		if f.changed && !f.inDoubt {
			f.undo(ctx)
		}
		f.drop()
		f.closed, f.slots = true, nil
		return err
	})
}

// undo removes what was made for a version that will not be.
func (f *file) undo(ctx context.Context) {
	refs := f.replaced
	for _, s := range f.slots {
		refs = append(refs, s.stored)
	}
	var bases []string
	for _, r := range refs {
		if r.generation > f.generation {
			bases = append(bases, r.name())
		}
	}
	if f.claimed {
		if b, _, err := f.store.readIndex(ctx); err == nil && len(b) == 0 {
			bases = append(bases, indexName)
		}
	}
	if f.store.discard(ctx, bases); f.made {
		_ = storage.RemoveDir(ctx, f.store.name) // another writer may have files in it
	}
}
