package modelled

import (
	"context"
	"iter"

	"github.com/collio/collio/storage"
)

// The calls on names go straight to the backend, and cost nothing in the model.

// beneath makes a call on the name under the layer.
func beneath(ctx context.Context, op, path string, call func(context.Context, string) error) error {
	_, inner, err := split(op, path)
	if err != nil {
		return err
	}
	return call(ctx, inner)
}

func (driver) Stat(ctx context.Context, path string) (storage.Info, error) {
	_, inner, err := split("stat", path)
	if err != nil {
		return storage.Info{}, err
	}
	return storage.Stat(ctx, inner)
}

func (driver) List(ctx context.Context, path string) iter.Seq2[storage.Info, error] {
	_, inner, err := split("list", path)
	if err != nil {
		return func(yield func(storage.Info, error) bool) { yield(storage.Info{}, err) }
	}
	return storage.List(ctx, inner)
}

func (driver) Mkdir(ctx context.Context, path string) error {
	return beneath(ctx, "mkdir", path, storage.Mkdir)
}

func (driver) RemoveDir(ctx context.Context, path string) error {
	return beneath(ctx, "rmdir", path, storage.RemoveDir)
}

func (driver) SyncDir(ctx context.Context, path string) error {
	return beneath(ctx, "sync", path, storage.SyncDir)
}
