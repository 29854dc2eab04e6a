package superfile

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/collio/collio/storage"
)

// Members move between disk and tape together, so these calls go to the archive.
var _ interface {
	storage.Stager
	storage.Archiver
} = (*file)(nil)

func (f *file) Stage(ctx context.Context, _ []storage.Extent) error {
	var archive storage.File
	err := f.do(ctx, "stage", true, func() error {
		if f.source != nil { // otherwise there is nothing yet
			archive = f.source.file // nil if it is in memory
		}
		return nil
	})
	if err != nil || archive == nil {
		return err
	}
	// A handle of its own lets other calls go on meanwhile.
	return f.onArchive(ctx, false, func(a storage.File) error { return storage.Stage(ctx, a, nil) })
}

func (f *file) Migrate(ctx context.Context) error {
	return f.onArchiver(ctx, func(a storage.Archiver) error { return a.Migrate(ctx) })
}

func (f *file) Purge(ctx context.Context) error {
	return f.onArchiver(ctx, func(a storage.Archiver) error { return a.Purge(ctx) })
}

func (f *file) Pin(ctx context.Context, pinned bool) error {
	return f.onArchiver(ctx, func(a storage.Archiver) error { return a.Pin(ctx, pinned) })
}

func (f *file) onArchiver(ctx context.Context, call func(storage.Archiver) error) error {
	return f.onArchive(ctx, f.options.Write, func(a storage.File) error {
		if archiver, ok := a.(storage.Archiver); ok {
			return call(archiver)
		}
		return fmt.Errorf("%w: the storage of %s has no tape", errors.ErrUnsupported, f.archive)
	})
}

func (f *file) onArchive(ctx context.Context, write bool, call func(storage.File) error) error {
	a, err := storage.Open(ctx, f.archive, storage.Options{Read: true, Write: write})
	if err != nil {
		return err
	}
	return cmp.Or(call(a), a.Close(ctx))
}
