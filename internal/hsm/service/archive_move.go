package service

import (
	"context"
	"errors"
	"syscall"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/hierarchy"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
	"github.com/collio/collio/internal/hsm/volume"
)

// maxMoved is the most files that one call moves.
const maxMoved = 1 << 20

// target is a file to move.
type target struct {
	id uint64
	// below means that it was found in a directory, and not named.
	below bool
}

func (a archiveService) Move(ctx context.Context, r *control.MoveRequest) (*control.MoveReply, error) {
	need := access.Write
	switch r.Action {
	case control.MoveRequest_MIGRATE, control.MoveRequest_STAGE:
		need = access.Read
	case control.MoveRequest_PURGE, control.MoveRequest_PIN, control.MoveRequest_UNPIN:
	default:
		return nil, errno.Errorf(syscall.EINVAL, "action %d is not migrate, stage, purge, pin or unpin", r.Action)
	}
	if (r.Handle == 0) == (len(r.Paths) == 0) || len(r.Extents) > 0 && (r.Handle == 0 || r.Action != control.MoveRequest_STAGE) {
		return nil, errno.Errorf(syscall.EINVAL, "a move takes paths or an open file, and extents only to stage an open file")
	}
	return untilDraining(ctx, a.s, func(ctx context.Context) (*control.MoveReply, error) {
		if r.Handle != 0 {
			return onHandle(ctx, a.s, r.Handle, 0, func(h *handle, who access.Caller) (*control.MoveReply, error) {
				return a.moveOpen(ctx, r, h, who, need)
			})
		}
		targets, err := a.targets(ctx, r.Paths, need)
		if err != nil {
			return nil, err
		}
		return a.move(ctx, r.Action, targets, nil, true)
	})
}

// moveOpen goes by the caller's rights and not the handle's, so that a reader can
// purge its own file when it closes it.
func (a archiveService) moveOpen(ctx context.Context, r *control.MoveRequest, h *handle, who access.Caller, need access.Rights) (*control.MoveReply, error) {
	if r.Action == control.MoveRequest_MIGRATE && h.rights&access.Write != 0 {
		need = access.Write // so that one who may only write can keep what it wrote
	}
	err := a.s.db.View(func(tx *meta.Tx) error {
		_, err := names.LookupFile(tx, who, names.Ref{Node: h.node}, need)
		return err
	})
	var ranges []volume.Range
	if err == nil && len(r.Extents) > 0 {
		ranges, err = rangesOf(r.Extents, who)
	} else if err == nil {
		err = who.CheckWhole()
	}
	if err == nil {
		err = writerLoss(h)
	}
	if err != nil {
		return nil, err
	}
	return a.move(ctx, r.Action, []target{{id: h.node}}, ranges, false)
}

// targets finds the files that some paths stand for, each once. It follows no
// symbolic link below a directory, and fails before anything moves if a right is missing.
func (a archiveService) targets(ctx context.Context, paths []string, need access.Rights) (targets []target, err error) {
	seen := make(map[uint64]bool)
	var dirs []uint64
	add := func(who access.Caller, n names.Node, below bool) error {
		switch {
		case seen[n.ID] || n.Kind == names.Symlink:
		case len(seen) == maxMoved:
			return errno.Errorf(syscall.EINVAL, "one call moves at most %d files: name smaller directories", maxMoved)
		case n.Kind == names.Directory:
			dirs = append(dirs, n.ID)
		default:
			if err := errors.Join(who.Check(n.Guard, need), who.CheckWhole()); err != nil {
				return err
			}
			targets = append(targets, target{n.ID, below})
		}
		seen[n.ID] = true
		return nil
	}
	for _, path := range paths {
		_, err := asCaller(ctx, a.s.db.View, func(tx *meta.Tx, who access.Caller) (any, error) {
			n, err := names.Stat(tx, who, names.Ref{Path: path}, true)
			if err != nil {
				return nil, err
			}
			return nil, add(who, n, false)
		})
		if err != nil {
			return nil, named(path, err)
		}
	}
	for ; len(dirs) > 0; dirs = dirs[1:] {
		for after, more := "", true; more && err == nil; {
			_, err = asCaller(ctx, a.s.db.View, func(tx *meta.Tx, who access.Caller) (_ any, err error) {
				var page []names.Entry
				if _, page, more, err = names.List(tx, who, names.Ref{Node: dirs[0]}, after, pageEntries); errors.Is(err, syscall.ESTALE) {
					return nil, nil // removed meanwhile
				} else if err != nil {
					return nil, named(names.Path(tx, dirs[0]), err)
				}
				for _, e := range page {
					if err := add(who, e.Node, true); err != nil {
						return nil, named(names.Path(tx, dirs[0])+"/"+e.Name, err)
					}
					after = e.Name
				}
				return nil, ctx.Err()
			})
		}
	}
	return targets, err
}

type namedError struct {
	path string
	error
}

func named(path string, err error) error { return namedError{path, err} }

func (e namedError) Error() string { return e.path[:min(len(e.path), 512)] + ": " + e.error.Error() }

func (e namedError) Unwrap() error { return e.error }

// move does what it can, and returns the first error.
func (a archiveService) move(ctx context.Context, action control.MoveRequest_Action, targets []target, ranges []volume.Range, withNames bool) (*control.MoveReply, error) {
	m, reply := a.s.tiers, new(control.MoveReply)
	ids := make([]uint64, len(targets))
	for i, t := range targets {
		ids[i] = t.id
	}
	var first error
	fail := func(id uint64, err error) {
		if first = err; withNames {
			first = named(m.PathOf(id), err)
		}
	}
	if action == control.MoveRequest_STAGE || action == control.MoveRequest_PIN {
		// All at once, for the sake of the order on tape.
		if reply.Bytes, first = m.Stage(ctx, ids, ranges); first != nil && len(ids) == 1 {
			fail(ids[0], first)
		}
		if first != nil || action == control.MoveRequest_STAGE {
			reply.Files = int64(len(ids))
			return reply, first
		}
	}
	for _, t := range targets {
		var n int64
		var err error
		switch action {
		case control.MoveRequest_MIGRATE:
			n, err = m.Migrate(ctx, t.id)
		case control.MoveRequest_PURGE:
			n, err = m.Purge(ctx, t.id)
		default:
			n, err = m.Pin(ctx, t.id, action == control.MoveRequest_PIN)
		}
		switch reply.Bytes += n; {
		case err == nil:
			reply.Files++
		case t.below && (errors.Is(err, hierarchy.ErrPinned) || errors.Is(err, hierarchy.ErrDiskOnly) || errors.Is(err, hierarchy.ErrGone)):
			reply.Skipped++
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case first == nil:
			fail(t.id, err)
		}
	}
	if action == control.MoveRequest_PURGE && first == nil {
		first = a.s.volumes.Settle(ctx)
	}
	return reply, first
}
