package client

import "github.com/collio/collio/internal/hsm/control"

// Operations returns the calls on disks, activity and the audit trail, made with c's credential.
func (c *Client) Operations() control.OperationsClient {
	return control.NewOperationsClient(caller{c.conn, c.options.Credential})
}
