// Package access decides who a caller is and what it may do: users, their hashed
// tokens, access lists and capabilities.
//
// A node's own owner and list decide, never the directories above it. Nodes can be
// reached by ID, so a check along the path would protect nothing.
package access

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/errno"
)

// Rights is a set of things that may be done to a node.
type Rights uint8

// On a directory, Read lists it and Write adds and removes names.
const (
	Read  = Rights(capability.Read)
	Write = Rights(capability.Write)
	// Control changes the list, the mode and the capabilities. Only the owner and
	// administrators have it: no list or capability gives it.
	Control = Rights(capability.Control)
)

// ParseRights reads "r", "w", "rw" or "none", or those in words.
func ParseRights(text string) (Rights, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "r", "read":
		return Read, nil
	case "w", "write":
		return Write, nil
	case "rw", "wr", "read,write":
		return Read | Write, nil
	case "none", "-":
		return 0, nil
	}
	return 0, fmt.Errorf("%.40q is not a set of rights (use r, w, rw or none)", text)
}

// String is the inverse of [ParseRights], and leaves out Control.
func (r Rights) String() string { return [...]string{"none", "r", "w", "rw"}[r&(Read|Write)] }

// Everyone stands in a list for each user that has no entry.
const Everyone uint64 = 0

// MaxEntries is the length of the longest access list.
const MaxEntries = 64

// Entry gives rights to a user.
type Entry struct {
	User   uint64
	Rights Rights
}

// List is an access list, sorted by user.
type List []Entry

// With returns a copy of l in which user has r. An entry without rights is kept
// only where it shuts a user out of what Everyone has.
func (l List) With(user uint64, r Rights) (List, error) {
	if r&^(Read|Write) != 0 {
		return nil, errno.Errorf(syscall.EINVAL, "an access list gives only the rights to read and to write")
	}
	l = slices.DeleteFunc(slices.Clone(l), func(e Entry) bool { return e.User == user })
	l = append(l, Entry{user, r})
	if l.rights(Everyone) == 0 {
		l = slices.DeleteFunc(l, func(e Entry) bool { return e.Rights == 0 })
	}
	if len(l) > MaxEntries {
		return nil, errno.Errorf(syscall.EINVAL, "an access list holds at most %d entries (remove one, or hand out a capability)", MaxEntries)
	}
	slices.SortFunc(l, func(a, b Entry) int { return cmp.Compare(a.User, b.User) })
	return l, nil
}

func (l List) rights(user uint64) (r Rights) {
	for _, e := range l {
		if e.User == user {
			return e.Rights
		}
		if e.User == Everyone {
			r = e.Rights
		}
	}
	return r
}

// Guard is the part of a node that decides access.
type Guard struct {
	ID    uint64 // of the node, and of a file's bitfile
	Owner uint64
	List  List
	// Generation rises to revoke every capability for the node.
	Generation uint64
}
