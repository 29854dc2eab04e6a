package mover

import (
	"context"
	"fmt"
	"sort"
	"syscall"

	"github.com/collio/collio/internal/base/wire"
)

// frameSize is the most data that a client sends under one deadline.
const frameSize = 16 * BlockSize

// Write sends a mover the records that pieces cover. The buffers of memory, end to
// end, are the window. The records are not durable until they are synced.
func (c *Client) Write(ctx context.Context, address string, grant []byte, pieces []Piece, memory [][]byte) error {
	return c.write(ctx, Leg{address, grant, pieces}, windowOver(memory))
}

// Read fills the pieces' places in the window from a mover. It puts no damaged byte
// there, but after an error it may have filled some places and not others.
func (c *Client) Read(ctx context.Context, address string, grant []byte, pieces []Piece, memory [][]byte) error {
	return c.read(ctx, Leg{address, grant, pieces}, windowOver(memory))
}

// WriteAll is Write to several movers at once.
func (c *Client) WriteAll(ctx context.Context, legs []Leg, memory [][]byte) error {
	w := windowOver(memory)
	return eachLeg(ctx, legs, func(ctx context.Context, l Leg) error { return c.write(ctx, l, w) })
}

// ReadAll is Read from several movers at once.
func (c *Client) ReadAll(ctx context.Context, legs []Leg, memory [][]byte) error {
	w := windowOver(memory)
	return eachLeg(ctx, legs, func(ctx context.Context, l Leg) error { return c.read(ctx, l, w) })
}

// transferOf returns the ID in a grant, which must be for the given operation.
func transferOf(grant []byte, want op) (uint64, error) {
	o, _, _, _, err := parseHead(grant)
	if err != nil || o.op != want {
		return 0, fmt.Errorf("the grant is damaged, or is not for this kind of transfer: %w", syscall.EACCES)
	}
	return o.transfer, nil
}

func (c *Client) write(ctx context.Context, leg Leg, w window) error {
	id, err := transferOf(leg.Grant, opWrite)
	if err != nil {
		return err
	}
	pieces := byRecord(leg.Pieces)
	if _, err := w.check(pieces); err != nil {
		return err
	}
	if err := checkCover(pieces); err != nil {
		return err
	}
	_, err = c.call(ctx, leg.Address, exchange{order: leg.Grant, id: id, send: func(l *link) error {
		var (
			offset, queued int64
			record         [][]byte
		)
		for _, p := range pieces {
			if record, _ = w.gather(record, p.At, p.Length); p.Skip+p.Length < p.Record.Length {
				continue
			}
			from := wire.Over(record)
			for left := p.Record.Length; left > 0; {
				n := min(left, frameSize)
				if queued += n; queued > frameSize {
					if err := l.Flush(); err != nil {
						return err
					}
					l.SendWithin(c.dialer.Timeout)
					queued = n
				}
				l.QueueData(id, offset, &from, n)
				offset, left = offset+n, left-n
			}
			record = record[:0]
		}
		return nil
	}})
	return err
}

func (c *Client) read(ctx context.Context, leg Leg, w window) error {
	id, err := transferOf(leg.Grant, opRead)
	if err != nil {
		return err
	}
	left, err := w.check(leg.Pieces)
	if err != nil {
		return err
	}
	ends := make([]int64, len(leg.Pieces)) // in the stream
	var end int64
	for i, p := range leg.Pieces {
		end += p.Length
		ends[i] = end
	}
	var places [][]byte
	_, err = c.call(ctx, leg.Address, exchange{order: leg.Grant, id: id, receive: func(l *link, f wire.Frame) error {
		n := int64(f.Length)
		i := sort.Search(len(ends), func(i int) bool { return ends[i] > f.Offset })
		if left -= n; left < 0 || i == len(ends) || f.Offset+n > ends[i] {
			return wire.Violation("the %d bytes at %d lie in no piece of the transfer", n, f.Offset)
		}
		p := leg.Pieces[i]
		places, _ = w.gather(places[:0], p.At+p.Length-(ends[i]-f.Offset), n)
		to := wire.Over(places)
		return l.ReceiveData(&to, f.Length)
	}})
	if err == nil && left != 0 {
		err = fmt.Errorf("mover %s left out %d bytes of the transfer: %w", leg.Address, left, syscall.EIO)
	}
	return err
}
