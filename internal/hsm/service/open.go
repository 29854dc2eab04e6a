package service

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"syscall"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/accounts"
	"github.com/collio/collio/internal/hsm/bitfile"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
)

const defaultMode = 0o644

func (d dataService) Open(ctx context.Context, r *control.OpenRequest) (*control.OpenReply, error) {
	s := d.s
	h, created, err := s.open(ctx, r)
	if err != nil {
		return nil, err
	}
	file := h.file.Stat()
	s.handles.add(ctx, h)
	return &control.OpenReply{
		Handle: h.id, Bitfile: h.node, Size: file.Size, Created: created, LeaseMs: s.config.Limits.Lease.Milliseconds(),
		Class: file.Class, StripeCount: int32(len(file.Volume.Devices)), StripeSize: file.Volume.Block, OnTape: file.OnDisk < file.Stored,
	}, nil
}

// open returns a handle that is not yet in the table, and that closeHandle must end.
func (s *Server) open(ctx context.Context, r *control.OpenRequest) (h *handle, created bool, err error) {
	if err := s.refuseIfDraining(); err != nil {
		return nil, false, err
	}
	user, err := s.userOf(ctx)
	if err == nil {
		err = s.handles.reserve(user, s.config.Limits)
	}
	if err != nil {
		return nil, false, err
	}
	defer func() {
		if err != nil {
			s.handles.unreserve(user)
		}
	}()
	h = &handle{user: user}
	if r.Read {
		h.rights |= access.Read
	}
	if r.Write {
		h.rights |= access.Write
	} else if r.Truncate || r.Draft {
		return nil, false, errno.Errorf(syscall.EINVAL, "a draft, or a file to truncate, must be opened for writing")
	}

	ref := names.Ref{Node: r.Bitfile, Path: r.Path}
	// The file may be replaced before it is held. The name then leads to another.
	for gone := uint64(0); h.file == nil; gone = h.node {
		if h.node, created, err = s.findOrCreate(ctx, ref, r, h.rights); err != nil {
			return nil, false, err
		}
		h.file, err = s.files.Open(h.node)
		if err != nil && (!errors.Is(err, syscall.ENOENT) || h.node == gone) {
			return nil, false, err
		}
	}
	if r.Draft {
		h.draft = &draft{at: ref, replace: !r.Exclusive}
	}
	if r.Truncate && !created {
		if err := h.file.Truncate(0); err != nil {
			h.file.Close()
			return nil, false, err
		}
	}
	return h, created, nil
}

func (s *Server) findOrCreate(ctx context.Context, ref names.Ref, r *control.OpenRequest, need access.Rights) (id uint64, created bool, err error) {
	if alwaysNew := r.Draft || r.Create && r.Exclusive; !alwaysNew {
		if id, err = s.find(ctx, ref, r, need); !r.Create || !errors.Is(err, syscall.ENOENT) {
			return id, false, err
		}
	}
	id, created, err = s.create(ctx, ref, r, need)
	if errors.Is(err, syscall.EDQUOT) && s.Settle(ctx) == nil { // a removal may not have been credited yet
		return s.create(ctx, ref, r, need)
	}
	return id, created, err
}

func (s *Server) find(ctx context.Context, ref names.Ref, r *control.OpenRequest, need access.Rights) (uint64, error) {
	return asCaller(ctx, s.db.View, func(tx *meta.Tx, who access.Caller) (uint64, error) {
		if who.Claims != nil && ref == (names.Ref{}) {
			ref.Node = who.Claims.Bitfile
		}
		n, err := names.LookupFile(tx, who, ref, need)
		if err == nil && r.Truncate {
			err = who.CheckWhole()
		}
		return n.ID, err
	})
}

// create makes a file, unless another caller gets there first.
func (s *Server) create(ctx context.Context, ref names.Ref, r *control.OpenRequest, need access.Rights) (id uint64, created bool, err error) {
	layout := r.GetLayout()
	class, err := s.config.Choose(config.Request{
		Class: layout.GetClass(), SizeHint: layout.GetSizeHint(), StripeCount: int(layout.GetStripeCount()), StripeSize: layout.GetStripeSize(),
	})
	if err != nil {
		return 0, false, err
	}
	v, err := s.volumes.NewVolume(ctx, class.StripeCount, class.StripeSize)
	if err != nil {
		return 0, false, err
	}
	mode := cmp.Or(fs.FileMode(r.Mode).Perm(), defaultMode)
	id, err = asCaller(ctx, s.db.Batch, func(tx *meta.Tx, who access.Caller) (_ uint64, err error) {
		var n names.Node
		if created = r.Draft; created {
			n, err = names.CreateUnnamed(tx, who, ref, mode)
		} else {
			n, created, err = names.Create(tx, who, ref, mode, r.Exclusive, need)
		}
		switch {
		case err != nil:
		case created:
			err = cmp.Or(accounts.Open(tx, n.Owner), bitfile.Create(tx, n.ID, class.Name, v))
		case r.Truncate:
			err = who.CheckWhole()
		}
		return n.ID, err
	})
	return id, created, err
}

func (d dataService) Close(ctx context.Context, r *control.HandleRequest) (*control.SizeReply, error) {
	h, err := onHandle(ctx, d.s, r.Handle, 0, func(h *handle, _ access.Caller) (*handle, error) { return h, nil })
	if err != nil {
		return nil, err
	}
	if !d.s.handles.remove(h) {
		return nil, errNoHandle
	}
	return sizeOf(h), d.s.closeHandle(h)
}

func (d dataService) Renew(ctx context.Context, r *control.RenewRequest) (*control.RenewReply, error) {
	if len(r.Handles) > control.MaxRenewal {
		return nil, errno.Errorf(syscall.EINVAL, "one call renews at most %d handles", control.MaxRenewal)
	}
	var refusal error
	for _, id := range r.Handles {
		_, err := onHandle(ctx, d.s, id, 0, func(*handle, access.Caller) (any, error) { return nil, nil })
		if !errors.Is(err, errNoHandle) {
			refusal = cmp.Or(refusal, err)
		}
	}
	return &control.RenewReply{}, refusal
}

func (d dataService) Publish(ctx context.Context, r *control.HandleRequest) (*control.SizeReply, error) {
	return onHandle(ctx, d.s, r.Handle, access.Write, func(h *handle, _ access.Caller) (*control.SizeReply, error) {
		return sizeOf(h), d.s.publish(ctx, h)
	})
}

func (s *Server) publish(ctx context.Context, h *handle) error {
	h.publishing.Lock()
	defer h.publishing.Unlock()
	if h.draft == nil {
		return errno.Errorf(syscall.EINVAL, "the file is not a draft, or has been published")
	}
	if err := h.file.Sync(); err != nil {
		return err
	}
	_, err := asCaller(ctx, s.db.Batch, func(tx *meta.Tx, who access.Caller) (any, error) {
		lost, err := names.Publish(tx, who, h.node, h.draft.at, h.draft.replace)
		if err == nil && lost != 0 {
			s.dropFile(tx, lost)
		}
		return nil, err
	})
	if err == nil {
		h.draft = nil
	}
	return err
}

func (d dataService) Copy(ctx context.Context, r *control.CopyRequest) (*control.SizeReply, error) {
	s := d.s
	s.handles.copies.Add(1)
	defer s.handles.copies.Add(-1)
	source, _, err := s.open(ctx, &control.OpenRequest{Path: r.From, Read: true})
	if err != nil {
		return nil, err
	}
	defer func() { _ = s.closeHandle(source) }() // a reader has nothing to lose
	layout := cmp.Or(r.Layout, new(control.Layout))
	layout.SizeHint = cmp.Or(layout.SizeHint, source.file.Stat().Size)
	// A capability stops here, since it cannot make a file.
	target, _, err := s.open(ctx, &control.OpenRequest{Path: r.To, Write: true, Draft: true, Exclusive: r.Exclusive, Layout: layout, Mode: r.Mode})
	if err != nil {
		return nil, err
	}
	if err = target.file.CopyFrom(ctx, source.file, s.tiers); err == nil {
		err = s.publish(ctx, target)
	}
	return sizeOf(target), errors.Join(err, s.closeHandle(target))
}
