package storage

import "context"

// Reserver is a [File] that may write faster when it is told of a write in advance.
type Reserver interface {
	// Reserve must change neither the size nor the content of the file.
	Reserve(ctx context.Context, e Extent)
}

// Reserve advises f that every byte of e is about to be written. It changes
// neither size nor content, and cannot fail: the writes report any lack of space.
func Reserve(ctx context.Context, f File, e Extent) {
	if r, ok := f.(Reserver); ok {
		r.Reserve(ctx, e)
	}
}
