package server

import (
	"encoding/binary"
	"errors"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
)

type kind int64

// What a message asks for, with the numbers that it and its reply carry.
const (
	askOpen     kind = iota + 1 // see opening
	askClose                    // ranks that leave, whether they have failed
	askLock                     // token, lo, hi, whether it is exclusive
	askUnlock                   // token
	askPointer                  // view epoch, whether to set, amount; reply: the old value
	askCheckIn                  // see checkIn
	askFinished                 // number of the call, whether it wrote
	askMissed                   // (none); reply: an error that some ranks have not heard
	askTick                     // (none): look at the data access list again
	askTrace                    // (none): blob 0 is for the tracer
	askOwner                    // see ownerCall
)

// message is every request and reply.
type message struct {
	Kind    kind
	File    fabric.ID
	Numbers []int64
	Blobs   [][]byte
	Err     error
}

// number returns the i-th number, or 0 if the message is too short.
func (m *message) number(i int) int64 {
	if i < len(m.Numbers) {
		return m.Numbers[i]
	}
	return 0
}

// blob returns the i-th blob, or nil if the message is too short.
func (m *message) blob(i int) []byte {
	if i < len(m.Blobs) {
		return m.Blobs[i]
	}
	return nil
}

func flag(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

func (m *message) encode() []byte {
	b := binary.AppendVarint(make([]byte, 0, 64), int64(m.Kind))
	b = binary.AppendVarint(b, int64(m.File[0]))
	b = binary.AppendVarint(b, int64(m.File[1]))
	b = binary.AppendVarint(b, int64(len(m.Numbers)))
	for _, n := range m.Numbers {
		b = binary.AppendVarint(b, n)
	}
	b = binary.AppendVarint(b, int64(len(m.Blobs)))
	for _, blob := range m.Blobs {
		b = append(binary.AppendVarint(b, int64(len(blob))), blob...)
	}
	return append(b, fault.Encode(fault.Here, m.Err)...)
}

var errDamaged = &fault.Error{Class: fault.Other, Rank: fault.Here,
	Err: errors.New("damaged message between ranks; do all run the same version of Collio?")}

// decode reads a message, whose blobs share b's memory.
func decode(b []byte) (*message, error) {
	ok := true
	number := func() int64 {
		v, n := binary.Varint(b)
		ok = ok && n > 0
		b = b[max(n, 0):]
		return v
	}
	length := func() int64 { // nothing takes less than a byte
		n := number()
		if ok = ok && n >= 0 && n <= int64(len(b)); !ok {
			return 0
		}
		return n
	}
	m := &message{Kind: kind(number()), File: fabric.ID{uint64(number()), uint64(number())}}
	for range length() {
		m.Numbers = append(m.Numbers, number())
	}
	for range length() {
		n := length()
		m.Blobs, b = append(m.Blobs, b[:n:n]), b[n:]
	}
	if !ok {
		return nil, errDamaged
	}
	m.Err = fault.Decode(b)
	return m, nil
}
