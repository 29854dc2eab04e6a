package access

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"iter"
	"regexp"
	"syscall"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
)

const (
	usersBucket  = "users"       // ID → User, as JSON
	namesBucket  = "user-names"  // name → ID
	tokensBucket = "user-tokens" // SHA-256 of a token → ID
	keysBucket   = "access-keys" // capabilityKey → the key that signs capabilities

	capabilityKey = "capability"
)

// The first user, who is an administrator and cannot be revoked.
const (
	AdminID   uint64 = 1
	AdminName        = "admin"
)

// EveryoneName is how [Everyone] is spelled. No user can take it.
const EveryoneName = "everyone"

// MaxUsers keeps the list of users within one message.
const MaxUsers = 10_000

var userName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.@-]{0,63}$`)

// User is an account. It is never deleted, since files name their owners.
type User struct {
	ID    uint64 `json:"id"`
	Name  string `json:"name"`
	Admin bool   `json:"admin,omitempty"`
	// Generation rises with each new token, which ends the user's capabilities.
	Generation uint64 `json:"generation"`
	// A token has 128 random bits, so a slow or salted hash would add nothing.
	TokenHash []byte `json:"token_sha256,omitempty"`
}

// Revoked reports whether the user has no token.
func (u User) Revoked() bool { return u.TokenHash == nil }

// Init gives a new store its signing key and its administrator, who takes token.
// It changes nothing in a store that has them.
func Init(tx *meta.Tx, token wire.Token) error {
	if Initialized(tx) {
		return nil
	}
	key := capability.NewKey()
	if err := tx.Put(keysBucket, []byte(capabilityKey), key[:]); err != nil {
		return err
	}
	_, err := AddUser(tx, AdminName, true, token)
	return err
}

// Initialized reports whether [Init] has been done.
func Initialized(tx *meta.Tx) bool { return tx.LastID(usersBucket) > 0 }

// Key returns the key that signs capabilities.
func Key(tx *meta.Tx) (key capability.Key, err error) {
	if copy(key[:], tx.Get(keysBucket, []byte(capabilityKey))) < len(key) {
		err = errno.Errorf(syscall.EIO, "the key that signs capabilities is missing from the metadata")
	}
	return key, err
}

// AddUser makes a user who has token.
func AddUser(tx *meta.Tx, name string, admin bool, token wire.Token) (User, error) {
	switch {
	case !userName.MatchString(name) || name == EveryoneName:
		return User{}, errno.Errorf(syscall.EINVAL, "%.80q cannot name a user (use up to 64 letters, digits and _ . @ -, and not %q)", name, EveryoneName)
	case tx.Get(namesBucket, []byte(name)) != nil:
		return User{}, errno.Errorf(syscall.EEXIST, "user %s exists (collio hsm user token gives a new token)", name)
	case tx.LastID(usersBucket) >= MaxUsers:
		return User{}, errno.Errorf(syscall.ENOSPC, "the service has %d users, which is the limit", MaxUsers)
	}
	id, err := tx.NextID(usersBucket)
	if err != nil {
		return User{}, err
	}
	if err := tx.Put(namesBucket, []byte(name), meta.Key(id)); err != nil {
		return User{}, err
	}
	return setToken(tx, User{ID: id, Name: name, Admin: admin}, token)
}

// SetToken replaces a user's token, and ends the user's capabilities. It also lets
// a revoked user back in.
func SetToken(tx *meta.Tx, name string, token wire.Token) (User, error) {
	u, err := UserByName(tx, name)
	if err != nil {
		return User{}, err
	}
	return setToken(tx, u, token)
}

// Revoke ends a user's token and capabilities. The user's files stay.
func Revoke(tx *meta.Tx, name string) (User, error) {
	if name == AdminName {
		return User{}, errno.Errorf(syscall.EINVAL, "%s cannot be revoked (collio hsm user token replaces its token)", AdminName)
	}
	return SetToken(tx, name, "")
}

func setToken(tx *meta.Tx, u User, token wire.Token) (User, error) {
	if !u.Revoked() {
		if err := tx.Delete(tokensBucket, u.TokenHash); err != nil {
			return User{}, err
		}
	}
	u.Generation++
	if u.TokenHash = nil; token != "" {
		u.TokenHash = hash(token)
		if tx.Get(tokensBucket, u.TokenHash) != nil {
			return User{}, errno.Errorf(syscall.EEXIST, "another user has this token")
		}
		if err := tx.Put(tokensBucket, u.TokenHash, meta.Key(u.ID)); err != nil {
			return User{}, err
		}
	}
	record, err := json.Marshal(u)
	if err != nil {
		return User{}, err
	}
	return u, tx.Put(usersBucket, meta.Key(u.ID), record)
}

func hash(token wire.Token) []byte {
	sum := sha256.Sum256([]byte(token))
	return sum[:]
}

// UserByID fails with ENOENT if there is no such user.
func UserByID(tx *meta.Tx, id uint64) (User, error) {
	record := tx.Get(usersBucket, meta.Key(id))
	if record == nil {
		return User{}, errno.Errorf(syscall.ENOENT, "there is no user %d", id)
	}
	var u User
	if err := json.Unmarshal(record, &u); err != nil {
		return User{}, errno.Errorf(syscall.EIO, "the record of user %d is damaged: %v", id, err)
	}
	return u, nil
}

// UserByName fails with ENOENT if there is no such user.
func UserByName(tx *meta.Tx, name string) (User, error) {
	id := tx.Get(namesBucket, []byte(name))
	if id == nil {
		return User{}, errno.Errorf(syscall.ENOENT, "there is no user %.80q (see collio hsm user list)", name)
	}
	return UserByID(tx, meta.Uint64(id))
}

// NameOf spells an owner, or the user of an [Entry].
func NameOf(tx *meta.Tx, id uint64) string {
	if id == Everyone {
		return EveryoneName
	}
	u, err := UserByID(tx, id)
	if err != nil {
		return fmt.Sprint("#", id)
	}
	return u.Name
}

// Users yields every user, in order of name.
func Users(tx *meta.Tx) iter.Seq2[User, error] {
	return func(yield func(User, error) bool) {
		for _, id := range tx.Scan(namesBucket, nil, nil) {
			if !yield(UserByID(tx, meta.Uint64(id))) {
				return
			}
		}
	}
}
