package service

import (
	"context"
	"math"
	"syscall"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
)

type accessService struct {
	control.UnimplementedAccessServer
	s *Server
}

// audit logs a change of access, once it is durable.
func (h accessService) audit(tx *meta.Tx, who access.Caller, event string, details ...any) {
	tx.OnCommit(func() { h.s.log.Info(event, append(details, "by", who.Name)...) })
}

func describeUser(u access.User) *control.User {
	return &control.User{Id: u.ID, Name: u.Name, Admin: u.Admin, Revoked: u.Revoked()}
}

// toRights keeps a number that is too large from passing for a small one.
func toRights(r uint32) access.Rights { return access.Rights(min(r, math.MaxUint8)) }

func (h accessService) Who(ctx context.Context, _ *control.Nothing) (*control.User, error) {
	return asCaller(ctx, h.s.db.View, func(_ *meta.Tx, who access.Caller) (*control.User, error) {
		return describeUser(who.User), who.CheckUser()
	})
}

func (h accessService) AddUser(ctx context.Context, r *control.AddUserRequest) (*control.TokenReply, error) {
	return asCaller(ctx, h.s.db.Update, func(tx *meta.Tx, who access.Caller) (*control.TokenReply, error) {
		if err := who.CheckAdmin(); err != nil {
			return nil, err
		}
		token := wire.NewToken()
		_, err := access.AddUser(tx, r.Name, r.Admin, token)
		h.audit(tx, who, "user added", "user", r.Name, "admin", r.Admin)
		return &control.TokenReply{Credential: string(token)}, err
	})
}

func (h accessService) ListUsers(ctx context.Context, _ *control.Nothing) (*control.ListUsersReply, error) {
	return asCaller(ctx, h.s.db.View, func(tx *meta.Tx, who access.Caller) (*control.ListUsersReply, error) {
		if err := who.CheckAdmin(); err != nil {
			return nil, err
		}
		reply := &control.ListUsersReply{}
		for u, err := range access.Users(tx) {
			if err != nil {
				return nil, err
			}
			reply.Users = append(reply.Users, describeUser(u))
		}
		return reply, nil
	})
}

func (h accessService) RevokeUser(ctx context.Context, r *control.UserRequest) (*control.Nothing, error) {
	return asCaller(ctx, h.s.db.Update, func(tx *meta.Tx, who access.Caller) (*control.Nothing, error) {
		if err := who.CheckAdmin(); err != nil {
			return nil, err
		}
		_, err := access.Revoke(tx, r.Name)
		h.audit(tx, who, "user revoked", "user", r.Name)
		return &control.Nothing{}, err
	})
}

func (h accessService) NewToken(ctx context.Context, r *control.UserRequest) (*control.TokenReply, error) {
	return asCaller(ctx, h.s.db.Update, func(tx *meta.Tx, who access.Caller) (*control.TokenReply, error) {
		check := who.CheckAdmin
		if r.Name == who.Name {
			check = who.CheckUser
		}
		if err := check(); err != nil {
			return nil, err
		}
		token := wire.NewToken()
		_, err := access.SetToken(tx, r.Name, token)
		h.audit(tx, who, "token replaced", "user", r.Name)
		return &control.TokenReply{Credential: string(token)}, err
	})
}

func describeAccess(tx *meta.Tx, n names.Node) *control.AccessList {
	list := &control.AccessList{Owner: access.NameOf(tx, n.Owner)}
	for _, e := range n.List {
		list.Entries = append(list.Entries, &control.AccessEntry{User: access.NameOf(tx, e.User), Rights: uint32(e.Rights)})
	}
	return list
}

func (h accessService) GetAccess(ctx context.Context, r *control.Ref) (*control.AccessList, error) {
	return asCaller(ctx, h.s.db.View, func(tx *meta.Tx, who access.Caller) (*control.AccessList, error) {
		if err := who.CheckUser(); err != nil {
			return nil, err
		}
		n, err := names.Lookup(tx, who, toRef(r), 0)
		if err != nil {
			return nil, err
		}
		return describeAccess(tx, n), nil
	})
}

func (h accessService) SetAccess(ctx context.Context, r *control.SetAccessRequest) (*control.AccessList, error) {
	return asCaller(ctx, h.s.db.Update, func(tx *meta.Tx, who access.Caller) (*control.AccessList, error) {
		n, err := names.Lookup(tx, who, toRef(r.Ref), access.Control)
		if err != nil {
			return nil, err
		}
		change, err := toChange(tx, r)
		if err != nil {
			return nil, err
		}
		owner := n.Owner
		if n, err = names.Set(tx, who, names.Ref{Node: n.ID}, false, change); err != nil {
			return nil, err
		}
		if err := h.s.accounts.Transfer(tx, n, owner); err != nil {
			return nil, err
		}
		list := describeAccess(tx, n)
		h.audit(tx, who, "access changed", "path", names.Path(tx, n.ID), "access", list.String())
		return list, nil
	})
}

func toChange(tx *meta.Tx, r *control.SetAccessRequest) (change names.Change, err error) {
	if r.Owner != "" {
		u, err := access.UserByName(tx, r.Owner)
		if err != nil {
			return change, errno.Errorf(syscall.EINVAL, "%v", err) // ENOENT would speak of the path
		}
		change.Owner = u.ID
	}
	for _, e := range r.Entries {
		u := access.User{ID: access.Everyone}
		if e.User != access.EveryoneName {
			if u, err = access.UserByName(tx, e.User); err != nil {
				return change, errno.Errorf(syscall.EINVAL, "%v", err)
			}
		}
		change.Entries = append(change.Entries, access.Entry{User: u.ID, Rights: toRights(e.Rights)})
	}
	return change, nil
}

func (h accessService) MakeCapability(ctx context.Context, r *control.MakeCapabilityRequest) (*control.TokenReply, error) {
	return asCaller(ctx, h.s.db.View, func(tx *meta.Tx, who access.Caller) (*control.TokenReply, error) {
		n, err := names.LookupFile(tx, who, toRef(r.Ref), 0)
		if err != nil {
			return nil, err
		}
		made, err := who.Mint(tx, n.Guard, toRights(r.Rights))
		if err != nil {
			return nil, err
		}
		h.s.log.Info("capability made", "path", names.Path(tx, n.ID), "rights", toRights(r.Rights).String(), "by", who.Name)
		return &control.TokenReply{Credential: made.Text()}, nil
	})
}

func (h accessService) RevokeCapabilities(ctx context.Context, r *control.Ref) (*control.Nothing, error) {
	return asCaller(ctx, h.s.db.Update, func(tx *meta.Tx, who access.Caller) (*control.Nothing, error) {
		n, err := names.LookupFile(tx, who, toRef(r), access.Control)
		if err != nil {
			return nil, err
		}
		_, err = names.Set(tx, who, names.Ref{Node: n.ID}, false, names.Change{RevokeCapabilities: true})
		h.audit(tx, who, "capabilities revoked", "path", names.Path(tx, n.ID))
		return &control.Nothing{}, err
	})
}
