package storage

import (
	"context"
	"errors"
	"io/fs"
	"sync/atomic"
	"syscall"

	"github.com/collio/collio/internal/base/sibling"
)

// DraftFile is a new, empty [File] that does not have its name yet. Close
// without Publish leaves nothing behind.
type DraftFile interface {
	File
	// Publish gives the draft its name, whole and durably, and replaces any file
	// that has it. It is the last call but Close, which must still follow.
	Publish(ctx context.Context) error
}

// Drafter is a [Driver] with a way of its own to make a file appear whole.
type Drafter interface {
	// Draft does what the function [Draft] promises.
	Draft(ctx context.Context, path string, o Options) (DraftFile, error)
}

// Draft starts a file that will replace name. Of o, the fields that describe a
// new file count; the draft is always open for writing.
//
// Where the driver has no drafts, a hidden file beside name is written and then
// renamed; a process that is killed leaves that file behind. The permissions of
// an older file are kept. If the driver cannot rename either, the error is
// [errors.ErrUnsupported].
func Draft(ctx context.Context, name string, o Options) (DraftFile, error) {
	at, err := locate("create", name)
	if err != nil {
		return nil, err
	}
	o.Write, o.Create, o.Exclusive = true, true, false
	if d, ok := at.driver.(Drafter); ok {
		return d.Draft(ctx, at.path, o)
	}
	if _, _, err := ability[Renamer]("create", name); err != nil {
		return nil, err
	}
	plan, err := sibling.Plan(name, Canonical(name), o.Perm)
	if err != nil {
		return nil, err
	}
	if !plan.Local() {
		if older, err := Stat(ctx, plan.Target); err == nil && older.Mode.IsDir() {
			return nil, sibling.CannotCreate(name, syscall.EISDIR)
		} else if err == nil && older.Mode.Perm() != 0 {
			plan.Perm = older.Mode.Perm()
		}
	}
	o.Exclusive, o.Perm = true, plan.Perm
	f, err := Open(ctx, plan.Hidden, o)
	if err != nil {
		if ctx.Err() != nil { // a server may have made it all the same
			_ = Remove(context.WithoutCancel(ctx), plan.Hidden)
		}
		return nil, at.explain(sibling.CannotCreate(name, err))
	}
	return &hiddenDraft{File: f, plan: plan}, nil
}

// hiddenDraft is the fallback.
type hiddenDraft struct {
	File
	plan sibling.File
	// released means that File is closed; closed, that Close has been called.
	released, published, closed atomic.Bool
}

func (d *hiddenDraft) Publish(ctx context.Context) error {
	if err := d.Sync(ctx); err != nil {
		return err
	}
	d.released.Store(true)
	if err := d.File.Close(ctx); err != nil {
		return err
	}
	if err := d.plan.Inherit(); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	// From here on a cancellation would only hide whether the name has changed.
	ctx = context.WithoutCancel(ctx)
	if err := Rename(ctx, d.plan.Hidden, d.plan.Target); err != nil {
		return err
	}
	d.published.Store(true)
	return SyncDir(ctx, sibling.Parent(d.plan.Target))
}

func (d *hiddenDraft) Close(ctx context.Context) (err error) {
	if d.closed.Swap(true) {
		return &fs.PathError{Op: "close", Path: d.plan.Target, Err: fs.ErrClosed}
	}
	if !d.released.Load() {
		err = d.File.Close(ctx)
	}
	if !d.published.Load() {
		err = errors.Join(err, Remove(context.WithoutCancel(ctx), d.plan.Hidden))
	}
	return err
}

func (d *hiddenDraft) Reserve(ctx context.Context, e Extent) { Reserve(ctx, d.File, e) }

func (d *hiddenDraft) Preallocate(ctx context.Context, size int64) error {
	return Preallocate(ctx, d.File, size)
}
