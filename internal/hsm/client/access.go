package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/control"
)

// Rights is a set of [capability.Read], [capability.Write] and [capability.Control].
type Rights = capability.Rights

// User is an account.
type User struct {
	ID             uint64
	Name           string
	Admin, Revoked bool
}

func toUser(u *control.User) User { return User{u.GetId(), u.GetName(), u.GetAdmin(), u.GetRevoked()} }

// Who returns the user whose token the client has. It refuses a capability.
func (c *Client) Who(ctx context.Context) (User, error) {
	u, err := c.access.Who(ctx, &control.Nothing{})
	return toUser(u), err
}

// AddUser makes a user, and returns the only copy of its token.
func (c *Client) AddUser(ctx context.Context, name string, admin bool) (token string, err error) {
	reply, err := c.access.AddUser(ctx, &control.AddUserRequest{Name: name, Admin: admin})
	return reply.GetCredential(), err
}

// Users returns every user, in order of name.
func (c *Client) Users(ctx context.Context) (users []User, err error) {
	reply, err := c.access.ListUsers(ctx, &control.Nothing{})
	for _, u := range reply.GetUsers() {
		users = append(users, toUser(u))
	}
	return users, err
}

// RevokeUser ends a user's token, capabilities and locks.
func (c *Client) RevokeUser(ctx context.Context, name string) error {
	_, err := c.access.RevokeUser(ctx, &control.UserRequest{Name: name})
	return err
}

// NewToken is RevokeUser, but gives the user a new token.
func (c *Client) NewToken(ctx context.Context, name string) (token string, err error) {
	reply, err := c.access.NewToken(ctx, &control.UserRequest{Name: name})
	return reply.GetCredential(), err
}

// Entry gives rights to a user, or to "everyone".
type Entry struct {
	User   string
	Rights Rights
}

// Access is a node's owner and access list.
type Access struct {
	Owner   string
	Entries []Entry
}

func toAccess(m *control.AccessList, err error) (Access, error) {
	a := Access{Owner: m.GetOwner()}
	for _, e := range m.GetEntries() {
		a.Entries = append(a.Entries, Entry{e.User, Rights(e.Rights)})
	}
	return a, err
}

// Access returns a node's owner and list.
func (c *Client) Access(ctx context.Context, r Ref) (Access, error) {
	return toAccess(on(ctx, c, "get access to", r, c.access.GetAccess, r.proto()))
}

// SetAccess sets the owner, if change has one, and the entries that change has. It
// leaves other entries alone, and returns the result.
func (c *Client) SetAccess(ctx context.Context, r Ref, change Access) (Access, error) {
	request := &control.SetAccessRequest{Ref: r.proto(), Owner: change.Owner}
	for _, e := range change.Entries {
		request.Entries = append(request.Entries, &control.AccessEntry{User: e.User, Rights: uint32(e.Rights)})
	}
	return toAccess(on(ctx, c, "set access to", r, c.access.SetAccess, request))
}

// SetAccessBelow is SetAccess for a node and all that is below it, but for symbolic
// links. It goes on past a node that it may not change, so that taking a right away
// takes it wherever possible, and then fails with the first refusal.
func (c *Client) SetAccessBelow(ctx context.Context, r Ref, change Access) error {
	var first error
	refused := 0
	var walk func(n Node, path string) error
	visit := func(path string, err error) error {
		if !errors.Is(err, fs.ErrPermission) {
			return err
		}
		if refused++; first == nil {
			first = &fs.PathError{Op: "set access to", Path: path, Err: errors.Unwrap(err)}
		}
		return nil
	}
	// It goes by ID, so that swapping a name for a link cannot lead it elsewhere.
	walk = func(n Node, path string) error {
		_, err := c.SetAccess(ctx, Ref{Node: n.ID}, change)
		if err = visit(path, err); err != nil || !n.Mode.IsDir() {
			return err
		}
		for below, err := range c.List(ctx, Ref{Node: n.ID}) {
			if err == nil && below.Mode&fs.ModeSymlink == 0 {
				err = walk(below, strings.TrimSuffix(path, "/")+"/"+below.Name)
			}
			if err = visit(path, err); err != nil {
				return err
			}
		}
		return nil
	}
	top, err := c.Stat(ctx, r)
	if err == nil {
		err = walk(top, c.spell(r))
	}
	if err == nil && refused > 1 {
		return fmt.Errorf("%w; and %d more refusals", first, refused-1)
	}
	return cmp.Or(err, first)
}

// MakeCapability returns a capability for a whole file, with no expiry.
// [capability.Narrow] limits it further, and its text is a credential.
func (c *Client) MakeCapability(ctx context.Context, r Ref, rights Rights) (capability.Capability, error) {
	reply, err := on(ctx, c, "make a capability for", r, c.access.MakeCapability, &control.MakeCapabilityRequest{Ref: r.proto(), Rights: uint32(rights)})
	if err != nil {
		return nil, err
	}
	return capability.Parse(reply.Credential)
}

// RevokeCapabilities ends every capability for a file.
func (c *Client) RevokeCapabilities(ctx context.Context, r Ref) error {
	_, err := on(ctx, c, "revoke the capabilities for", r, c.access.RevokeCapabilities, r.proto())
	return err
}
