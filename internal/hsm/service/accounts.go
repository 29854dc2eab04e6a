package service

import (
	"context"
	"time"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/accounts"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/meta"
)

type accountsService struct {
	control.UnimplementedAccountsServer
	s *Server
}

func describeAccount(tx *meta.Tx, u access.User) (*control.Account, error) {
	a, err := accounts.Get(tx, u.ID)
	return &control.Account{
		User: u.Name, Files: a.Files, Stored: a.Stored, OnDisk: a.OnDisk,
		GlobalAllocation: a.Global, DiskAllocation: a.Disk, Soft: a.Soft, ByteDays: a.ByteDays(time.Now()),
	}, err
}

func (h accountsService) Usage(ctx context.Context, r *control.UsageRequest) (*control.UsageReply, error) {
	return asCaller(ctx, h.s.db.View, func(tx *meta.Tx, who access.Caller) (*control.UsageReply, error) {
		users := access.Users(tx)
		switch {
		case r.User != "" && r.User != who.Name:
			if err := who.CheckAdmin(); err != nil {
				return nil, err
			}
			users = func(yield func(access.User, error) bool) { yield(access.UserByName(tx, r.User)) }
		case r.User != "" || !who.Admin:
			users = func(yield func(access.User, error) bool) { yield(who.User, nil) }
		}
		if err := who.CheckUser(); err != nil {
			return nil, err
		}
		reply := new(control.UsageReply)
		for u, err := range users {
			if err != nil {
				return nil, err
			}
			a, err := describeAccount(tx, u)
			if err != nil {
				return nil, err
			}
			reply.Accounts = append(reply.Accounts, a)
		}
		return reply, nil
	})
}

func (h accountsService) Allocate(ctx context.Context, r *control.AllocateRequest) (*control.Account, error) {
	return asCaller(ctx, h.s.db.Update, func(tx *meta.Tx, who access.Caller) (*control.Account, error) {
		if err := who.CheckAdmin(); err != nil {
			return nil, err
		}
		u, err := access.UserByName(tx, r.User)
		if err != nil {
			return nil, err
		}
		a, err := accounts.Get(tx, u.ID)
		if err != nil {
			return nil, err
		}
		if r.GlobalAllocation != nil {
			a.Global = *r.GlobalAllocation
		}
		if r.DiskAllocation != nil {
			a.Disk = *r.DiskAllocation
		}
		if r.Soft != nil {
			a.Soft = *r.Soft
		}
		if err := h.s.accounts.Allocate(tx, u.ID, a.Allocation); err != nil {
			return nil, err
		}
		tx.OnCommit(func() {
			h.s.log.Info("allocation set", "user", u.Name, "global", a.Global, "disk", a.Disk, "soft", a.Soft, "by", who.Name)
		})
		return describeAccount(tx, u)
	})
}
