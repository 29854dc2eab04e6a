package subfile

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/collio/collio/storage"
)

// chunksIn returns the stored chunks that the extents touch, or all if they are nil.
func (f *file) chunksIn(extents []storage.Extent) (refs []ref) {
	f.mu.Lock()
	slots := slices.Collect(maps.Values(f.slots))
	f.mu.Unlock()
	for _, s := range slots {
		s.mu.Lock()
		r := s.stored
		s.mu.Unlock()
		if !r.exists() {
			continue
		}
		first, last := f.grid.offset(s.id, 0), f.grid.offset(s.id, r.valid-1)
		touches := func(e storage.Extent) bool {
			return e.Offset <= last && e.End() > first && f.grid.below(s.id, e.Offset) < f.grid.below(s.id, e.End())
		}
		if extents == nil || slices.ContainsFunc(extents, touches) {
			refs = append(refs, r)
		}
	}
	return refs
}

// onChunks opens the files of some chunks, several at a time. It lets other
// calls through meanwhile, since tape is slow.
func (f *file) onChunks(ctx context.Context, op string, extents []storage.Extent, do func(storage.File) error) error {
	var refs []ref
	err := f.call(ctx, op, toOwn, func() error {
		refs = f.chunksIn(extents)
		return nil
	})
	if err != nil {
		return err
	}
	return fail(op, f.store.name, each(ctx, refs, func(ctx context.Context, r ref) error {
		chunk, err := f.store.open(ctx, r.name(), f.writable)
		if err != nil {
			return err
		}
		return cmp.Or(do(chunk), chunk.Close(ctx))
	}))
}

func (f *file) Stage(ctx context.Context, extents []storage.Extent) error {
	if !f.traits.Tape {
		return nil
	}
	return f.onChunks(ctx, "stage", extents, func(chunk storage.File) error { return storage.Stage(ctx, chunk, nil) })
}

// archive acts on every stored chunk and, if withIndex, on the index too.
func (f *file) archive(ctx context.Context, op string, withIndex bool, do func(storage.Archiver) error) error {
	act := func(file storage.File) error {
		if a, ok := file.(storage.Archiver); ok {
			return do(a)
		}
		return errors.ErrUnsupported
	}
	if err := f.onChunks(ctx, op, nil, act); err != nil || !withIndex {
		return err
	}
	index, err := f.store.open(ctx, indexName, f.writable)
	if err == nil {
		err = cmp.Or(act(index), index.Close(ctx))
	}
	return fail(op, f.store.name, err)
}

func (f *file) Migrate(ctx context.Context) error {
	return f.archive(ctx, "migrate", true, func(a storage.Archiver) error { return a.Migrate(ctx) })
}

// Purge leaves the index on disk, so that opening the array needs no tape.
func (f *file) Purge(ctx context.Context) error {
	return f.archive(ctx, "purge", false, func(a storage.Archiver) error { return a.Purge(ctx) })
}

// Pin holds for the version that is published, not for chunks written later.
func (f *file) Pin(ctx context.Context, pinned bool) error {
	return f.archive(ctx, "pin", true, func(a storage.Archiver) error { return a.Pin(ctx, pinned) })
}
