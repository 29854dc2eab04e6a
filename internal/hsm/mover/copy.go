package mover

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"
)

const (
	// MaxCopy is the most that one pull or push moves.
	MaxCopy = 64 << 20
	// copyMemory is what all of a mover's pulls and pushes may hold. Others wait.
	copyMemory = 4 * MaxCopy
	// parallelLegs is how many legs of one transfer run at once.
	parallelLegs = 64
)

// Leg is one mover's share of a transfer.
type Leg struct {
	Address string
	Grant   []byte
	Pieces  []Piece
}

// eachLeg runs legs in parallel, and stops them all at the first error.
func eachLeg(ctx context.Context, legs []Leg, run func(context.Context, Leg) error) error {
	if len(legs) == 1 {
		return run(ctx, legs[0])
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelLegs)
	for _, l := range legs {
		group.Go(func() error { return run(ctx, l) })
	}
	return group.Wait()
}

// staged lends zeroed memory for pieces: as a stream, and as a window.
func (s *Server) staged(ctx context.Context, pieces []Piece, use func(stream []byte, w window) error) error {
	var total int64
	for _, p := range pieces {
		if err := p.check(); err != nil {
			return err
		}
		total += p.Length
	}
	if total > MaxCopy {
		return invalid("a copy of %d bytes is over the limit of %d", total, MaxCopy)
	}
	if err := s.copying.Acquire(ctx, total); err != nil {
		return err
	}
	defer s.copying.Release(total)
	stream := make([]byte, total)
	w, err := windowOf(pieces, stream)
	if err == nil {
		err = use(stream, w)
	}
	if err == nil {
		s.count(&s.counters.BytesCopied, total)
	}
	return err
}

// pull writes records here with bytes from other movers.
func (s *Server) pull(ctx context.Context, own []Piece, sources []Leg) error {
	own = byRecord(own)
	if err := checkCover(own); err != nil {
		return err
	}
	return s.staged(ctx, own, func(stream []byte, memory window) error {
		if err := eachLeg(ctx, sources, func(ctx context.Context, l Leg) error { return s.peers.read(ctx, l, memory) }); err != nil {
			return err
		}
		w, err := s.newWriter(recordsOf(own))
		if err != nil {
			return err
		}
		step := int64(chunkSize)
		if s.limiter != nil {
			step = BlockSize
		}
		for i, r := range w.records {
			for skip := int64(0); skip < r.Length; skip += step {
				// Clipped, because what follows is the next record's.
				if err := w.put(ctx, i, skip, slices.Clip(stream[skip:min(skip+step, r.Length)])); err != nil {
					return err
				}
			}
			stream = stream[r.Length:]
		}
		return w.finish()
	})
}

// push writes records on other movers with bytes from here.
func (s *Server) push(ctx context.Context, own []Piece, sinks []Leg) error {
	return s.staged(ctx, own, func(stream []byte, memory window) error {
		if err := s.fetch(ctx, own, func(at int64, data []byte) { copy(stream[at:], data) }, ctx.Err); err != nil {
			return err
		}
		return eachLeg(ctx, sinks, func(ctx context.Context, l Leg) error { return s.peers.write(ctx, l, memory) })
	})
}
