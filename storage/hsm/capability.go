package hsm

import (
	"context"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/client"
)

// Rights is a set of things that a capability allows.
type Rights uint32

// The rights.
const (
	Read  = Rights(capability.Read)
	Write = Rights(capability.Write)
)

// Capability lets whoever has it use one file, with no account. It follows the file
// through renames. It ends when it expires, when the file's capabilities are
// revoked, and when its maker loses the token or the rights that made it.
//
// It is a secret, and prints as a placeholder. The zero Capability allows nothing.
type Capability struct{ signed capability.Capability }

// NewCapability returns a capability for all of a file, with rights that the caller has.
func NewCapability(ctx context.Context, name string, rights Rights) (made Capability, err error) {
	err = withName(ctx, name, func(c *client.Client, r client.Ref) (err error) {
		made.signed, err = c.MakeCapability(ctx, r, client.Rights(rights))
		return err
	})
	return made, err
}

// RevokeCapabilities ends every capability for a file. It is for the file's owner.
func RevokeCapabilities(ctx context.Context, name string) error {
	return withName(ctx, name, func(c *client.Client, r client.Ref) error { return c.RevokeCapabilities(ctx, r) })
}

// ParseCapability reads what [Capability.Text] gives. Only the server can tell
// whether it is genuine.
func ParseCapability(text string) (Capability, error) {
	signed, err := capability.Parse(text)
	return Capability{signed}, err
}

// Text returns the form to hand on: one word, which also works as COLLIO_TOKEN.
func (c Capability) Text() string { return c.signed.Text() }

func (c Capability) String() string { return c.signed.String() }

// Limit narrows a capability. A zero field narrows nothing.
type Limit struct {
	Rights     Rights // those to keep
	Start, End int64  // the bytes [Start, End)
	Expiry     time.Time
}

// Narrow returns a capability that allows only what both c and l do. It needs no
// server, and cannot be undone. A capability can be narrowed 16 times. It is an
// error if nothing would be left.
func (c Capability) Narrow(l Limit) (Capability, error) {
	signed, err := capability.Narrow(c.signed, capability.Caveat{Rights: capability.Rights(l.Rights), Start: l.Start, End: l.End, Expiry: l.Expiry})
	if err != nil {
		return Capability{}, err
	}
	if claims, _ := capability.Inspect(signed); claims.Rights == 0 {
		return Capability{}, fmt.Errorf("%w: the capability has none of those rights, or none of those bytes", fs.ErrInvalid)
	}
	return Capability{signed}, nil
}

type capabilityKey struct{}

// WithCapability returns a context in which calls on hsm:// names use c in place of
// COLLIO_TOKEN. A file that is opened with it keeps it.
func WithCapability(ctx context.Context, c Capability) context.Context {
	return context.WithValue(ctx, capabilityKey{}, c)
}

// withName is [with] for a whole name.
func withName(ctx context.Context, name string, f func(*client.Client, client.Ref) error) error {
	rest, ok := strings.CutPrefix(name, client.Scheme)
	if !ok {
		return fmt.Errorf("%w: %.200q is not a name in a storage service (write hsm://host:port/path)", fs.ErrInvalid, name)
	}
	return with(ctx, rest, f)
}
