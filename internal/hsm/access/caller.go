package access

import (
	"errors"
	"math"
	"strings"
	"syscall"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
)

var (
	errNoToken = errno.Errorf(syscall.EACCES, "no token (set %s to a user's token, or to a capability)", wire.EnvToken)
	errToken   = errno.Errorf(syscall.EACCES, "the token is wrong, or has been revoked (set %s to a user's token; the first is in the server's admin.token)", wire.EnvToken)
	errRevoked = errno.Errorf(syscall.EACCES, "the capability has been revoked")
)

// Caller is a user, or the holder of a capability that a user made. The zero
// Caller has no rights.
type Caller struct {
	User
	Claims *capability.Claims // nil for a token
}

// Authenticate finds who has a credential: a token, or the text of a capability.
// Whether a capability has been revoked for its file is left to [Caller.Check].
func Authenticate(tx *meta.Tx, credential string) (Caller, error) {
	if credential == "" {
		return Caller{}, errNoToken
	}
	if !strings.HasPrefix(credential, capability.Prefix) {
		id := tx.Get(tokensBucket, hash(wire.Token(credential)))
		if id == nil {
			return Caller{}, errToken
		}
		u, err := UserByID(tx, meta.Uint64(id))
		return Caller{User: u}, err
	}
	c, err := capability.Parse(credential)
	if err != nil {
		return Caller{}, err
	}
	key, err := Key(tx)
	if err != nil {
		return Caller{}, err
	}
	claims, err := capability.Verify(key, c)
	if err != nil {
		return Caller{}, err
	}
	u, err := UserByName(tx, claims.User)
	if errors.Is(err, syscall.ENOENT) || err == nil && u.Generation != claims.UserGeneration {
		return Caller{}, errRevoked
	}
	return Caller{User: u, Claims: &claims}, err
}

// Rights returns what the caller may do to a node. A capability never gives more
// than its maker has now. Its range of bytes is left to whoever moves them.
func (c Caller) Rights(g Guard) Rights {
	r := Read | Write | Control
	switch {
	case c.ID == 0:
		return 0
	case !c.Admin && c.ID != g.Owner:
		r = g.List.rights(c.ID)
	}
	switch {
	case c.Claims == nil:
		return r
	case c.Claims.Bitfile != g.ID || c.Claims.BitfileGeneration != g.Generation:
		return 0
	}
	return r & Rights(c.Claims.Rights) &^ Control
}

// Check fails with EACCES unless the caller has all the rights in need, and at
// least one.
func (c Caller) Check(g Guard, need Rights) error {
	has := c.Rights(g)
	if has != 0 && has&need == need {
		return nil
	}
	verb := "read"
	if need&^has&Write != 0 {
		verb = "write"
	}
	switch {
	case c.Claims != nil && c.Claims.Bitfile != g.ID:
		return errno.Errorf(syscall.EACCES, "permission denied: the capability is for one file, and not for this")
	case c.Claims != nil && c.Claims.BitfileGeneration != g.Generation:
		return errRevoked
	case need&Control != 0:
		return errno.Errorf(syscall.EACCES, "permission denied: this needs the token of the owner, or of an administrator")
	case c.Claims != nil:
		return errno.Errorf(syscall.EACCES, "permission denied: the capability does not give the right to %s", verb)
	}
	return errno.Errorf(syscall.EACCES, "permission denied: user %s may not %s here (the owner can allow it with collio hsm access)", c.Name, verb)
}

// CheckUser refuses the holder of a capability.
func (c Caller) CheckUser() error {
	if c.Claims != nil || c.ID == 0 {
		return errno.Errorf(syscall.EACCES, "permission denied: this needs a user's token, not a capability")
	}
	return nil
}

// CheckAdmin refuses all but an administrator's own token.
func (c Caller) CheckAdmin() error {
	if c.Claims != nil || !c.Admin {
		return errno.Errorf(syscall.EACCES, "permission denied: this needs an administrator's token")
	}
	return nil
}

// Mint makes a capability for a file, with rights that the caller must have. The
// holder of a capability cannot mint: it narrows the one that it has.
func (c Caller) Mint(tx *meta.Tx, g Guard, r Rights) (capability.Capability, error) {
	if err := c.CheckUser(); err != nil {
		return nil, err
	}
	if err := c.Check(g, r); err != nil {
		return nil, err
	}
	if r == 0 || r&^(Read|Write) != 0 {
		return nil, errno.Errorf(syscall.EINVAL, "a capability gives the right to read, to write, or both")
	}
	key, err := Key(tx)
	if err != nil {
		return nil, err
	}
	return capability.Mint(key, capability.Claims{
		User: c.Name, UserGeneration: c.Generation, Bitfile: g.ID, BitfileGeneration: g.Generation, Rights: capability.Rights(r),
	}), nil
}

// CheckWhole refuses a capability for a part of a file, where a call affects all of it.
func (c Caller) CheckWhole() error {
	if c.Claims != nil && !c.Claims.Covers(0, math.MaxInt64) {
		return errno.Errorf(syscall.EACCES, "permission denied: the capability is for a range of bytes, and this needs the whole file")
	}
	return nil
}
