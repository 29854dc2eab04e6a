package hsm

import (
	"context"

	"github.com/collio/collio/internal/hsm/client"
)

// LockName is a write lock whose holder does not listen for those who wait.
func (driver) LockName(ctx context.Context, name string) (func() error, error) {
	l, err := SetLock(ctx, client.Scheme+name, WriteLock)
	if err != nil {
		return nil, err
	}
	return func() error { return l.Reduce(context.WithoutCancel(ctx), NoLock) }, nil
}
