package client

import (
	"context"

	"github.com/collio/collio/internal/hsm/control"
)

func (c *Client) accountCalls() control.AccountsClient {
	return control.NewAccountsClient(caller{c.conn, c.options.Credential})
}

// Usage returns a user's account. With no user it returns the caller's own, or
// everybody's to an administrator, in order of name.
func (c *Client) Usage(ctx context.Context, user string) ([]*control.Account, error) {
	if err := sendable(user); err != nil {
		return nil, err
	}
	reply, err := c.accountCalls().Usage(ctx, &control.UsageRequest{User: user})
	return reply.GetAccounts(), err
}

// Allocate changes a user's allocations, for an administrator.
func (c *Client) Allocate(ctx context.Context, r *control.AllocateRequest) (*control.Account, error) {
	if err := sendable(r.GetUser()); err != nil {
		return nil, err
	}
	return c.accountCalls().Allocate(ctx, r)
}

// Backup has the service back up its metadata now, for an administrator.
func (c *Client) Backup(ctx context.Context) (*control.BackupReply, error) {
	return control.NewBackupsClient(caller{c.conn, c.options.Credential}).Backup(ctx, &control.Nothing{})
}
