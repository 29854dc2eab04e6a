package storage

import "context"

// Stager is a [File] whose data may be on tape.
type Stager interface {
	// Stage does what the function [Stage] promises.
	Stage(ctx context.Context, extents []Extent) error
}

// Stage brings the extents of f, or all of it if they are nil, from tape to
// disk, and returns when they are there. Reads do that by themselves; Stage lets
// it happen earlier. For a file without tape it does nothing.
func Stage(ctx context.Context, f File, extents []Extent) error {
	if s, ok := f.(Stager); ok {
		return s.Stage(ctx, extents)
	}
	return nil
}

// Archiver is a [File] with an archive beneath its disks. There is no fallback.
// Each call returns when its work is done, and fails with
// [errors.ErrUnsupported] if this file has no archive.
type Archiver interface {
	// Migrate copies what has been synced to the archive.
	Migrate(ctx context.Context) error
	// Purge drops the disk copy of what is in the archive.
	Purge(ctx context.Context) error
	// Pin keeps the file from being purged, or lets it be again. It outlasts the handle.
	Pin(ctx context.Context, pinned bool) error
}
