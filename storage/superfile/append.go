package superfile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"

	"github.com/collio/collio/storage"
)

// Append adds members to a tar archive, and creates it as [Create] does if it is
// missing. The members appear together and durably, or not at all; whenever the
// process or the storage fails, the earlier ones stay readable, also by tar.
//
// Appends take turns within a process, and between processes if the archive is a
// plain path or its storage has locks ([storage.Locker], [storage.NameLocker]).
// Without either, the later of two appends to a joint file fails, and elsewhere
// only one process may append at a time.
func Append(ctx context.Context, name string, o storage.Options, members Sources) error {
	return appendIf(ctx, name, o, members, func(*index) error { return nil })
}

// appendIf is Append, unless allow objects to what the archive holds.
func appendIf(ctx context.Context, name string, o storage.Options, members Sources, allow func(*index) error) error {
	o.Create = true
	return change(ctx, name, o, func(a *Archive) error {
		if err := allow(a.index); err != nil {
			return err
		}
		if a.index.end == 0 {
			if err := checkExtension(name); err != nil {
				return err
			}
		}
		if a.traits.Joint {
			return a.extendVersion(ctx, members)
		}
		if a.index.end == 0 {
			// A first append that was cut short would not look like an archive at all.
			return Create(ctx, name, o, members)
		}
		return a.extend(ctx, members)
	})
}

// change calls f with the archive open for writing, and locked.
func change(ctx context.Context, name string, o storage.Options, f func(*Archive) error) error {
	if isZipName(name) {
		return errNotPlain(name)
	}
	file, release, err := openLocked(ctx, name, o)
	if err != nil {
		return err
	}
	var a *Archive
	size, err := file.Size(ctx)
	if err == nil {
		a, err = load(ctx, name, file, size, Options{MaxSize: math.MaxInt64})
	}
	if err == nil {
		defer a.stop()
		if err = errNotPlain(name); a.plain {
			err = f(a)
		}
	}
	if cleanup := context.WithoutCancel(ctx); err != nil && o.Create && !file.Traits().Joint {
		if info, err := storage.Stat(cleanup, name); err == nil && info.Size == 0 && info.Mode.IsRegular() {
			_ = storage.Remove(cleanup, name) // it was made only to be locked
		}
	}
	cache.forget(storage.Canonical(name))
	return cmp.Or(err, release())
}

func errNotPlain(name string) error {
	return fmt.Errorf("%w: %s is a ZIP or gzip file, and only a plain tar file can be changed", errors.ErrUnsupported, name)
}

// extend appends in place. Every reader takes the block of zeros at the old end
// for the end of the archive, so writing that one block is the commit.
func (a *Archive) extend(ctx context.Context, members Sources) error {
	x, f := a.index, a.file
	oldEnd, oldTrailer := x.end, x.trailer()
	out := &output{ctx: ctx, file: f, offset: oldEnd, hold: block}

	// 1. All but the first block, and a new end marker, go over the old index.
	err := x.writeMembers(out, members)
	if err == nil && x.end == oldEnd {
		return nil
	}
	if err == nil {
		_, err = out.Write(make([]byte, markerSize))
	}
	err = inTurn(ctx, err, func(context.Context) error { return out.flush() }, f.Sync)
	ctx = context.WithoutCancel(ctx)
	if err != nil {
		// Without its index the archive would be sound, but slow to open.
		_ = inTurn(ctx, nil, truncate(f, oldEnd+block), write(f, oldTrailer, oldEnd))
		return err
	}
	// 2. The commit. 3. The index, which must never be durable before what it lists.
	trailer := x.trailer()
	return inTurn(ctx, nil,
		write(f, out.held, oldEnd), f.Sync,
		write(f, trailer, x.end), truncate(f, x.end+int64(len(trailer))), f.Sync)
}

// extendVersion appends to a joint file, which changes all at once at the Sync,
// and only if nobody else has changed it. No byte is written twice, since that
// could have an object published early.
func (a *Archive) extendVersion(ctx context.Context, members Sources) error {
	x, f, oldEnd := a.index, a.file, a.index.end
	out := &output{ctx: ctx, file: f, offset: oldEnd}
	err := inTurn(ctx, nil, truncate(f, oldEnd), func(context.Context) error { return x.writeMembers(out, members) })
	if err != nil || x.end == oldEnd && oldEnd > 0 {
		return err
	}
	_, err = out.Write(x.trailer())
	return inTurn(context.WithoutCancel(ctx), err, func(context.Context) error { return out.flush() }, f.Sync)
}

type step = func(context.Context) error

// inTurn takes steps for as long as there is no error.
func inTurn(ctx context.Context, err error, steps ...step) error {
	for _, next := range steps {
		if err != nil {
			break
		}
		err = next(ctx)
	}
	return err
}

func write(f storage.File, p []byte, offset int64) step {
	return func(ctx context.Context) error {
		_, err := f.WriteList(ctx, at(p, offset))
		return err
	}
}

func truncate(f storage.File, size int64) step {
	return func(ctx context.Context) error { return f.Truncate(ctx, size) }
}

// remove writes the archive anew without one member, since tar cannot say that
// one is gone. Members that later ones have replaced go too.
func remove(ctx context.Context, name, member string) error {
	return change(ctx, name, storage.Options{}, func(a *Archive) error {
		gone := a.index.byName[member]
		if gone == nil || gone.Mode.IsDir() {
			return fs.ErrNotExist
		}
		var o storage.Options
		if info, err := storage.Stat(ctx, name); err == nil && info.Service != nil {
			o.Class = info.Service.Class
		}
		return Create(ctx, name, o, func(yield func(Source, error) bool) {
			for _, e := range a.index.entries {
				if content, err := a.content(ctx, e); e != gone && !yield(Source{e.Member, content}, err) {
					return
				}
			}
		})
	})
}
