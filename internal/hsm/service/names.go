package service

import (
	"context"
	"io/fs"
	"time"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/hierarchy"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
)

// A page of a listing ends at either limit. Long targets of links reach the second.
const (
	pageEntries = 1000
	pageBytes   = 1 << 20
)

// asCaller runs f in a transaction, which is db.View, db.Update or db.Batch. It authenticates
// again inside, so that a call which waited for a revocation to commit cannot undo it.
func asCaller[R any](ctx context.Context, transact func(func(*meta.Tx) error) error, f func(*meta.Tx, access.Caller) (R, error)) (reply R, err error) {
	err = transact(func(tx *meta.Tx) error {
		who, err := access.Authenticate(tx, control.Credential(ctx))
		if err == nil {
			reply, err = f(tx, who)
		}
		return err
	})
	return reply, err
}

func toRef(r *control.Ref) names.Ref { return names.Ref{Node: r.GetNode(), Path: r.GetPath()} }

type namesService struct {
	control.UnimplementedNamesServer
	s *Server
}

// describer turns nodes into messages for one caller, in one transaction.
type describer struct {
	s      *Server
	tx     *meta.Tx
	who    access.Caller
	owners map[uint64]string
}

func (h namesService) describer(tx *meta.Tx, who access.Caller) describer {
	return describer{h.s, tx, who, map[uint64]string{who.ID: who.Name}}
}

func (d describer) node(n names.Node, err error) (*control.Node, error) {
	if err != nil {
		return nil, err
	}
	if d.owners[n.Owner] == "" {
		d.owners[n.Owner] = access.NameOf(d.tx, n.Owner)
	}
	m := &control.Node{
		Id: n.ID, Mode: uint32(n.Mode), Links: int32(n.Links), Owner: d.owners[n.Owner], OwnerId: n.Owner,
		Target: n.Target, Size: int64(len(n.Target)), Rights: uint32(d.who.Rights(n.Guard)),
	}
	switch n.Kind {
	case names.Directory:
		m.Mode, m.Links = m.Mode|uint32(fs.ModeDir), 1
	case names.Symlink:
		m.Mode |= uint32(fs.ModeSymlink)
	case names.File:
		file, err := d.s.files.StatIn(d.tx, n.ID)
		if err != nil {
			return nil, err
		}
		n, m.Size = n.Written(file.Modified), file.Size
		m.Placement = &control.NodePlacement{
			Class: file.Class, StripeCount: int32(len(file.Volume.Devices)), StripeSize: file.Volume.Block, OnDisk: file.OnDisk == file.Stored,
		}
		if m.Placement.Archived, m.Placement.Pinned, err = hierarchy.State(d.tx, n.ID, file); err != nil {
			return nil, err
		}
	}
	m.Accessed, m.Modified, m.Changed = n.Accessed.UnixNano(), n.Modified.UnixNano(), n.Changed.UnixNano()
	return m, nil
}

func (h namesService) Stat(ctx context.Context, r *control.StatRequest) (*control.Node, error) {
	return asCaller(ctx, h.s.db.View, func(tx *meta.Tx, who access.Caller) (*control.Node, error) {
		m, err := h.describer(tx, who).node(names.Stat(tx, who, toRef(r.Ref), !r.NoFollow))
		if err == nil && r.Locate {
			m.Parent, _ = names.Parent(tx, m.Id)
			m.Path = names.Path(tx, m.Id)
		}
		return m, err
	})
}

func (h namesService) List(ctx context.Context, r *control.ListRequest) (*control.ListReply, error) {
	limit := pageEntries
	if r.Limit > 0 {
		limit = min(limit, int(r.Limit))
	}
	return asCaller(ctx, h.s.db.View, func(tx *meta.Tx, who access.Caller) (*control.ListReply, error) {
		dir, page, more, err := names.List(tx, who, toRef(r.Ref), r.After, limit)
		if err != nil {
			return nil, err
		}
		reply, d, size := &control.ListReply{Node: dir.ID, More: more}, h.describer(tx, who), 0
		for _, e := range page {
			if size += len(e.Name) + len(e.Target); size > pageBytes {
				reply.More = true
				break
			}
			m, err := d.node(e.Node, nil)
			if err != nil {
				return nil, err
			}
			m.Name = e.Name
			reply.Entries = append(reply.Entries, m)
		}
		return reply, nil
	})
}

func (h namesService) Mkdir(ctx context.Context, r *control.MkdirRequest) (*control.Node, error) {
	return asCaller(ctx, h.s.db.Batch, func(tx *meta.Tx, who access.Caller) (*control.Node, error) {
		return h.describer(tx, who).node(names.Mkdir(tx, who, toRef(r.Ref), fs.FileMode(r.Mode)))
	})
}

func (h namesService) Symlink(ctx context.Context, r *control.SymlinkRequest) (*control.Node, error) {
	return asCaller(ctx, h.s.db.Batch, func(tx *meta.Tx, who access.Caller) (*control.Node, error) {
		return h.describer(tx, who).node(names.MakeSymlink(tx, who, r.Target, toRef(r.Ref)))
	})
}

func (h namesService) Link(ctx context.Context, r *control.LinkRequest) (*control.Node, error) {
	return asCaller(ctx, h.s.db.Batch, func(tx *meta.Tx, who access.Caller) (*control.Node, error) {
		return h.describer(tx, who).node(names.Link(tx, who, toRef(r.From), toRef(r.To)))
	})
}

func (h namesService) SetAttributes(ctx context.Context, r *control.SetAttributesRequest) (*control.Node, error) {
	change := names.Change{Mode: (*fs.FileMode)(r.Mode)}
	if r.Accessed != nil {
		change.Accessed = new(time.Unix(0, *r.Accessed))
	}
	if r.Modified != nil {
		change.Modified = new(time.Unix(0, *r.Modified))
	}
	return asCaller(ctx, h.s.db.Batch, func(tx *meta.Tx, who access.Caller) (*control.Node, error) {
		if err := who.CheckWhole(); err != nil {
			return nil, err
		}
		return h.describer(tx, who).node(names.Set(tx, who, toRef(r.Ref), !r.NoFollow, change))
	})
}

// unlink runs f, and drops in the same transaction any file that it leaves unnamed.
func (h namesService) unlink(ctx context.Context, f func(*meta.Tx, access.Caller) (lost uint64, err error)) (*control.Nothing, error) {
	return asCaller(ctx, h.s.db.Batch, func(tx *meta.Tx, who access.Caller) (*control.Nothing, error) {
		lost, err := f(tx, who)
		if err == nil && lost != 0 {
			h.s.dropFile(tx, lost)
		}
		return &control.Nothing{}, err
	})
}

func (h namesService) Remove(ctx context.Context, r *control.Ref) (*control.Nothing, error) {
	return h.unlink(ctx, func(tx *meta.Tx, who access.Caller) (uint64, error) { return names.Remove(tx, who, toRef(r)) })
}

func (h namesService) RemoveDir(ctx context.Context, r *control.Ref) (*control.Nothing, error) {
	return h.unlink(ctx, func(tx *meta.Tx, who access.Caller) (uint64, error) { return 0, names.RemoveDir(tx, who, toRef(r)) })
}

func (h namesService) Rename(ctx context.Context, r *control.RenameRequest) (*control.Nothing, error) {
	return h.unlink(ctx, func(tx *meta.Tx, who access.Caller) (uint64, error) {
		return names.Rename(tx, who, toRef(r.From), toRef(r.To), !r.Exclusive)
	})
}
