package modelled

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/collio/collio/storage"
)

func init() { storage.Register(scheme, driver{}) }

type driver struct{}

func (driver) Open(ctx context.Context, path string, o storage.Options) (storage.File, error) {
	m, inner, err := split("open", path)
	if err != nil {
		return nil, err
	}
	if o.Node < 0 || o.Node >= m.Nodes {
		return nil, &fs.PathError{Op: "open", Path: prefix + path, Err: fmt.Errorf("%w: there is no I/O node %d among %d", fs.ErrInvalid, o.Node, m.Nodes)}
	}
	at := seat{client: o.Client, node: o.Node}
	o.Node %= max(storage.Nodes(inner), 1)
	if err := sleepUntil(ctx, time.Now().Add(m.Open)); err != nil {
		return nil, &fs.PathError{Op: "open", Path: prefix + path, Err: err}
	}
	under, err := storage.Open(ctx, inner, o)
	if err != nil {
		return nil, err
	}
	// Each client has a handle, and those of a joint file would each publish a version.
	if joint, ok := under.(storage.Joint); ok && o.Write {
		err := fmt.Errorf("%w: a model cannot lie over a file that is only replaced whole (use mem:// or a plain path)", errors.ErrUnsupported)
		return nil, &fs.PathError{Op: "open", Path: prefix + path, Err: errors.Join(err, joint.Discard(ctx))}
	}
	key := m.Over(storage.Canonical(inner))
	l, ok := ledgers.Load(key)
	if !ok {
		l, _ = ledgers.LoadOrStore(key, &ledger{counts: blank(m.Nodes)})
	}
	f := &file{File: under, name: prefix + path, model: m, seat: at, queues: queuesOf(m), ledger: l.(*ledger)}
	if locker, ok := under.(storage.Locker); ok {
		return lockingFile{f, locker}, nil
	}
	return f, nil
}

func (driver) Remove(ctx context.Context, path string) error {
	m, inner, err := split("remove", path)
	if err != nil {
		return err
	}
	key := m.Over(storage.Canonical(inner))
	if err = storage.Remove(ctx, inner); err == nil || errors.Is(err, fs.ErrNotExist) {
		ledgers.Delete(key)
	}
	return err
}

// Rename takes the counts along, if both names give the same model.
func (driver) Rename(ctx context.Context, from, to string) error {
	old, source, errFrom := parse(from)
	m, target, errTo := parse(to)
	if err := errors.Join(errFrom, errTo); err != nil {
		return &os.LinkError{Op: "rename", Old: prefix + from, New: prefix + to, Err: fmt.Errorf("%w: %w", fs.ErrInvalid, err)}
	}
	oldKey, key := old.Over(storage.Canonical(source)), m.Over(storage.Canonical(target))
	if err := storage.Rename(ctx, source, target); err != nil {
		return err
	}
	if l, ok := ledgers.LoadAndDelete(oldKey); ok && old == m {
		ledgers.Store(key, l)
	} else {
		ledgers.Delete(key)
	}
	return nil
}

func (driver) Canonical(path string) string {
	m, inner, err := parse(path)
	if err != nil {
		return path
	}
	return m.Over(storage.Canonical(inner))[len(prefix):]
}

func (driver) Nodes(path string) int {
	m, _, err := parse(path)
	if err != nil {
		return 0
	}
	return m.Nodes
}
