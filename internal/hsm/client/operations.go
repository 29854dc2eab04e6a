package client

import (
	"context"
	"time"

	"github.com/collio/collio/internal/hsm/audit"
	"github.com/collio/collio/internal/hsm/control"
)

// Operations returns the calls on disks, activity and the audit trail, made with c's credential.
func (c *Client) Operations() control.OperationsClient {
	return control.NewOperationsClient(caller{c.conn, c.options.Credential})
}

// Audit is [audit.Read] on the server's trail, for an administrator.
func (c *Client) Audit(ctx context.Context, q audit.Query) (page []audit.Entry, next audit.Cursor, err error) {
	if err := sendable(q.User, q.Contains); err != nil {
		return nil, 0, err
	}
	reply, err := c.Operations().Audit(ctx, &control.AuditRequest{
		Cursor: uint64(q.Before), Limit: int32(min(max(q.Limit, 0), audit.MaxPage)), User: q.User, Contains: q.Contains, RefusedOnly: q.RefusedOnly,
	})
	for _, m := range reply.GetEntries() {
		e := audit.Entry{
			Version: audit.Version, User: m.User, Capability: m.Capability, From: m.From, Via: m.Via,
			Call: m.Call, Names: m.Names, Detail: m.Detail, Outcome: audit.Outcome(m.Outcome), Error: m.Error,
		}
		if m.Time != 0 {
			e.Time = time.Unix(0, m.Time).UTC()
		}
		page = append(page, e)
	}
	return page, audit.Cursor(reply.GetCursor()), err
}
