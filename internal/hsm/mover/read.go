package mover

import (
	"context"
	"slices"

	"github.com/collio/collio/internal/base/wire"
)

// fetch reads pieces in the order in which they lie on the disk, so that each block
// is read once. It gives emit the bytes at each place in the stream, and calls
// flush before it reuses their memory.
func (s *Server) fetch(ctx context.Context, pieces []Piece, emit func(at int64, data []byte), flush func() error) error {
	var total int64
	pieces = slices.Clone(pieces)
	for i, p := range pieces {
		if err := p.check(); err != nil {
			return err
		} else if err := s.checkRecord(p.Record); err != nil {
			return err
		}
		pieces[i].At, total = total, total+p.Length
	}
	if total > MaxTransfer {
		return invalid("a transfer of %d bytes is over the limit of %d", total, int64(MaxTransfer))
	}
	slices.SortFunc(pieces, comparePieces)
	b := s.bufferFor(total)
	defer b.release()

	var (
		held   Piece // what b holds
		data   []byte
		unpaid int64
	)
	settle := func() error {
		s.count(&s.counters.BytesRead, unpaid)
		unpaid = 0
		return flush()
	}
	for i, p := range pieces {
		for p.Length > 0 {
			if p.Record != held.Record || p.Skip < held.Skip || p.Skip >= held.Skip+held.Length {
				err := settle()
				if err != nil {
					return err
				}
				held = nextLoad(p, pieces[i+1:], b.size)
				if err := s.pace(ctx, held.Length); err != nil {
					return err
				}
				if data, err = s.device.load(held.Record, held.Skip, held.Length, b); err != nil {
					s.count(&s.counters.Damaged, 1)
					return err
				}
			}
			n := min(p.Length, held.Skip+held.Length-p.Skip)
			emit(p.At, data[p.Skip-held.Skip:][:n])
			p.Skip, p.Length, p.At, unpaid = p.Skip+n, p.Length-n, p.At+n, unpaid+n
		}
	}
	s.count(&s.counters.Reads, 1)
	return settle()
}

// nextLoad returns the blocks to read for the front of p: up to limit bytes, all of
// them needed by p or by the pieces after it.
func nextLoad(p Piece, after []Piece, limit int64) Piece {
	start, end := p.Skip/BlockSize*BlockSize, blocks(p.Skip+p.Length)*BlockSize
	for _, next := range after {
		if end >= start+limit || next.Record != p.Record || next.Skip >= end+BlockSize {
			break
		}
		end = max(end, blocks(next.Skip+next.Length)*BlockSize)
	}
	return Piece{Record: p.Record, Skip: start, Length: min(end, start+limit, p.Record.Length) - start}
}

// read serves a grant to read.
func (s *session) read(o order) error {
	d := decoder{rest: o.body}
	pieces := list(&d, nil, (*decoder).span)
	if err := d.end(); err != nil {
		return err
	}
	return s.fetch(s.ctx, pieces, func(at int64, data []byte) {
		s.link.SendWithin(s.config.Timeout) // queuing may send
		from := wire.At(data)
		s.link.QueueData(s.call, at, &from, int64(len(data)))
	}, func() error {
		s.link.SendWithin(s.config.Timeout)
		s.flush()
		return s.broken
	})
}
