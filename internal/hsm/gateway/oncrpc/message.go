// Package oncrpc reads the calls and writes the replies of ONC RPC version 2 over TCP
// (RFC 5531).
package oncrpc

import (
	"encoding/binary"
	"errors"
	"io"
	"slices"
)

// How an accepted call went.
const (
	Success uint32 = iota
	ProgramUnavailable
	ProgramMismatch // followed by the lowest and highest versions
	ProcedureUnavailable
	GarbageArguments
)

// Flavors of credential.
const (
	AuthNone uint32 = iota
	AuthSys
)

// Nobody is the user and the group of a call that gives none.
const Nobody = 65534

const (
	version      = 2
	lastFragment = 1 << 31
	maxFragments = 4096
	maxAuth      = 400

	call, reply            = 0, 1
	accepted, denied       = 0, 1
	rpcMismatch, authError = 0, 1
	badCredential          = 1
)

// ErrTooLong refuses a record before it is read.
var ErrTooLong = errors.New("an RPC record is too long")

// ReadRecord reads one record of at most limit bytes into buffer, which it grows.
func ReadRecord(r io.Reader, buffer []byte, limit int) ([]byte, error) {
	buffer = buffer[:0]
	for range maxFragments {
		var head [4]byte
		if _, err := io.ReadFull(r, head[:]); err != nil {
			return nil, err
		}
		mark, have := binary.BigEndian.Uint32(head[:]), len(buffer)
		n := int(mark &^ lastFragment)
		if n > limit-have {
			break
		}
		buffer = slices.Grow(buffer, n)[:have+n]
		if _, err := io.ReadFull(r, buffer[have:]); err != nil {
			return nil, err
		}
		if mark&lastFragment != 0 {
			return buffer, nil
		}
	}
	return nil, ErrTooLong
}

// Call is a request, whose arguments are still to be read.
type Call struct {
	Program, Version, Procedure uint32
	// UID and GID are what the client claims, and prove nothing.
	UID, GID  uint32
	Arguments Decoder

	xid    uint32
	denial []uint32
}

// ParseCall fails for a record that is not a call, and so cannot be answered.
func ParseCall(record []byte) (Call, error) {
	d := Decoder{rest: record}
	c := Call{xid: d.Uint32(), UID: Nobody, GID: Nobody}
	d.Enum(call)
	if d.Uint32() != version {
		c.denial = []uint32{rpcMismatch, version, version}
		return c, d.Err()
	}
	c.Program, c.Version, c.Procedure = d.Uint32(), d.Uint32(), d.Uint32()
	flavor, credential := d.Uint32(), Decoder{rest: d.Opaque(maxAuth)}
	d.Uint32() // the verifier, which is empty for these flavors
	d.Opaque(maxAuth)
	if flavor == AuthSys {
		credential.Uint32()    // a stamp
		credential.Opaque(255) // the host's name
		c.UID, c.GID = credential.Uint32(), credential.Uint32()
	}
	if flavor > AuthSys || credential.failed {
		c.denial = []uint32{authError, badCredential}
	}
	c.Arguments = d
	return c, d.Err()
}

// Answer builds the reply to c in buffer, as a record. Unless RPC itself refuses the
// call, body adds how it went, and the results.
func (c *Call) Answer(buffer []byte, body func(*Encoder)) []byte {
	e := Encoder{buffer[:0]}
	e.Uint32(0, c.xid, reply)
	if c.denial != nil {
		e.Uint32(denied)
		e.Uint32(c.denial...)
	} else {
		e.Uint32(accepted, AuthNone, 0)
		body(&e)
	}
	binary.BigEndian.PutUint32(e.b, lastFragment|uint32(len(e.b)-4))
	return e.b
}
