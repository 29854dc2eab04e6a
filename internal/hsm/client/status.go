package client

import (
	"context"

	"github.com/collio/collio/internal/hsm/control"
)

func (c *Client) moverCalls() control.MoversClient {
	return control.NewMoversClient(caller{c.conn, c.options.Credential})
}

// Status returns the service's devices and counters, to an administrator.
func (c *Client) Status(ctx context.Context) (*control.StatusReply, error) {
	return c.moverCalls().Status(ctx, &control.StatusRequest{})
}

// Check has the service check its metadata and read all its data, for an administrator.
func (c *Client) Check(ctx context.Context) (*control.CheckReply, error) {
	return c.moverCalls().Check(ctx, &control.CheckRequest{})
}
