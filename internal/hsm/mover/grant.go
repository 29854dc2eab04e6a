package mover

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/capability"
)

// Limits on one grant.
const (
	MaxPieces    = 1 << 17
	MaxTransfer  = 4 << 30 // bytes
	MaxGrantLife = time.Hour
)

// Grant lets its holder make one transfer with one mover.
type Grant struct {
	Device DeviceID
	// Epoch, unless it is zero, must be the mover's. A grant to write should have
	// one, because a mover that restarts forgets which grants have been used.
	Epoch    uint64
	Transfer uint64
	// Write lets the holder write the pieces' records, once. Otherwise it may read
	// the pieces, and no other byte of their records.
	Write bool
	// Expiry is when the transfer must have begun, by the mover's clock.
	Expiry time.Time
	// Pieces must be given to the [Client] as they are here, except for At.
	Pieces []Piece
}

// Sign returns the grant in the form that a mover with that key accepts.
func (g Grant) Sign(key capability.Key) []byte {
	o := order{op: opRead, device: g.Device, epoch: g.Epoch, transfer: g.Transfer, expiry: g.Expiry.UnixMilli()}
	if g.Write {
		o.op, o.body = opWrite, appendList(nil, recordsOf(byRecord(g.Pieces)), appendRecord)
	} else {
		o.body = appendList(nil, g.Pieces, appendSpan)
	}
	return o.sign(key)
}

func comparePieces(a, b Piece) int {
	if a.Record == b.Record {
		return cmp.Compare(a.Skip, b.Skip)
	}
	return cmp.Or(cmp.Compare(a.Record.Container, b.Record.Container), cmp.Compare(a.Record.Offset, b.Record.Offset),
		cmp.Compare(a.Record.Length, b.Record.Length), cmp.Compare(a.Record.Device, b.Record.Device))
}

// byRecord returns pieces in the order of a write's stream, without changing them.
func byRecord(pieces []Piece) []Piece {
	if !slices.IsSortedFunc(pieces, comparePieces) {
		pieces = slices.Clone(pieces)
		slices.SortFunc(pieces, comparePieces)
	}
	return pieces
}

func recordsOf(sorted []Piece) (records []Record) {
	for i, p := range sorted {
		if i == 0 || p.Record != sorted[i-1].Record {
			records = append(records, p.Record)
		}
	}
	return records
}

// checkCover demands that sorted pieces give each byte of their records once.
func checkCover(sorted []Piece) error {
	var next int64
	for i, p := range sorted {
		if err := p.check(); err != nil {
			return err
		}
		last := i+1 == len(sorted) || sorted[i+1].Record != p.Record
		if p.Skip != next || last && p.Skip+p.Length != p.Record.Length {
			return invalid("the pieces of a write must cover each record exactly")
		}
		if next += p.Length; last {
			next = 0
		}
	}
	return nil
}

// op is what an order asks for. Only append to the list.
type op uint64

const (
	opRead op = iota + 1
	opWrite
	opSync
	opPunch
	opDelete
	opList
	opVerify
	opStatus
	opPull
	opPush
)

// order is a signed call: a grant, or a command from the control server.
type order struct {
	op              op
	device          DeviceID
	epoch, transfer uint64
	expiry          int64 // Unix milliseconds
	body            []byte
	signature       [sha256.Size]byte
}

func (o order) sign(key capability.Key) []byte {
	b := make([]byte, 0, len(o.body)+128)
	b = append(appendInts(b, uint64(o.op), uint64(o.device), o.epoch, o.transfer, uint64(o.expiry)), o.body...)
	signature := key.Sign(b)
	return append(b, signature[:]...)
}

// parseOrder checks no signature.
func parseOrder(b []byte) (order, error) {
	n := len(b) - sha256.Size
	if n < 0 {
		return order{}, wire.Violation("an order is cut short")
	}
	d := decoder{rest: b[:n]}
	o := order{op: op(d.uint()), device: DeviceID(d.uint()), epoch: d.uint(), transfer: d.uint(), expiry: d.int()}
	o.body, o.signature = d.rest, [sha256.Size]byte(b[n:])
	return o, d.err
}

// verifyOrder returns the order in b, if it is in force for a mover.
func verifyOrder(b []byte, key capability.Key, device DeviceID, epoch uint64, now time.Time) (order, error) {
	o, err := parseOrder(b)
	if err != nil {
		return o, fmt.Errorf("device %d: the grant is damaged: %w", device, syscall.EACCES)
	}
	signature := key.Sign(b[:len(b)-sha256.Size])
	switch left := time.UnixMilli(o.expiry).Sub(now); {
	case o.device != device:
		err = fmt.Errorf("the grant is for device %d: %w", o.device, syscall.ESTALE)
	case !hmac.Equal(signature[:], o.signature[:]):
		err = fmt.Errorf("the grant was altered, or not issued by this service: %w", syscall.EACCES)
	case o.epoch != 0 && o.epoch != epoch:
		err = fmt.Errorf("the mover has restarted: %w", syscall.ESTALE)
	case left <= 0:
		err = fmt.Errorf("the grant expired %v ago (do the clocks of the mover and the server agree?): %w", -left.Round(time.Millisecond), syscall.EACCES)
	case left > MaxGrantLife:
		err = fmt.Errorf("the grant lasts longer than %v (do the clocks of the mover and the server agree?): %w", MaxGrantLife, syscall.EACCES)
	default:
		return o, nil
	}
	return o, fmt.Errorf("device %d: %w", device, err)
}
