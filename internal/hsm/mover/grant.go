package mover

import (
	"cmp"
	"slices"
	"time"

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
