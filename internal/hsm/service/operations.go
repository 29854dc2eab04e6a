package service

import (
	"context"
	"syscall"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/audit"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/hierarchy"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/names"
)

const maxCopyCartridges = 100

type operationsService struct {
	control.UnimplementedOperationsServer
	s *Server
}

// Health fails if the server is stopping, or cannot read its metadata.
func (s *Server) Health() error {
	if err := s.refuseIfDraining(); err != nil {
		return err
	}
	return s.db.View(func(tx *meta.Tx) error {
		_, err := names.Get(tx, names.Root)
		return err
	})
}

func (h operationsService) SignIn(ctx context.Context, r *control.UserRequest) (*control.User, error) {
	return asCaller(ctx, h.s.db.View, func(_ *meta.Tx, who access.Caller) (*control.User, error) {
		if who.Name != r.Name {
			return nil, errno.Errorf(syscall.EACCES, "permission denied: the token is another user's")
		}
		return describeUser(who.User), who.CheckUser()
	})
}

func (h operationsService) Where(ctx context.Context, r *control.Ref) (*control.Whereabouts, error) {
	return asCaller(ctx, h.s.db.View, func(tx *meta.Tx, who access.Caller) (*control.Whereabouts, error) {
		n, err := names.LookupFile(tx, who, toRef(r), access.Read)
		if err != nil {
			return nil, err
		}
		file, err := h.s.files.StatIn(tx, n.ID)
		if err != nil {
			return nil, err
		}
		reply := &control.Whereabouts{Stored: file.Stored, OnDisk: file.OnDisk}
		for _, d := range file.Volume.Devices {
			reply.Devices = append(reply.Devices, uint64(d))
		}
		copies, err := hierarchy.Copies(tx, n.ID)
		for _, c := range copies {
			reply.Copies = append(reply.Copies, &control.ArchiveCopy{
				Tier: c.Tier, Copy: int32(c.Number), Bytes: c.Bytes, Cartridges: firstOf(c.Cartridges, maxCopyCartridges),
			})
		}
		return reply, err
	})
}

func (h operationsService) SetDevice(ctx context.Context, r *control.SetDeviceRequest) (*control.Nothing, error) {
	if err := h.s.checkAdmin(ctx); err != nil {
		return nil, err
	}
	err := h.s.volumes.SetOutOfService(mover.DeviceID(r.Device), r.OutOfService)
	if err == nil {
		h.s.log.Info("an operator's action", "device", r.Device, "out_of_service", r.OutOfService)
	}
	return &control.Nothing{}, err
}

func (h operationsService) Audit(ctx context.Context, r *control.AuditRequest) (*control.AuditReply, error) {
	if err := h.s.checkAdmin(ctx); err != nil {
		return nil, err
	}
	page, next, err := h.s.watch.trail.Read(audit.Query{
		Before: audit.Cursor(r.Cursor), Limit: int(r.Limit), User: r.User, Contains: r.Contains, RefusedOnly: r.RefusedOnly,
	})
	reply := &control.AuditReply{Cursor: uint64(next)}
	for _, e := range page {
		reply.Entries = append(reply.Entries, &control.AuditEntry{
			Time: nanoseconds(e.Time), User: e.User, Capability: e.Capability, From: e.From, Via: e.Via,
			Call: e.Call, Names: e.Names, Detail: e.Detail, Outcome: string(e.Outcome), Error: e.Error,
		})
	}
	return reply, err
}
