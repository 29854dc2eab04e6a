package fabric

import (
	"bytes"
	"context"
	"fmt"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/collective"
)

// Barrier returns when every rank has called it.
func (g *Group) Barrier(ctx context.Context) error {
	r := g.begin(ctx, opBarrier)
	if !r.passGate() {
		r.allreduce(nil, func(_, _ []byte) {})
	}
	return r.end()
}

// Allreduce leaves in buf, on every rank, the combination of all ranks' bufs, as
// in [collective.Reduction]. Both arguments of combine are aligned at least as
// well as buf, up to 8 bytes.
func (g *Group) Allreduce(ctx context.Context, buf []byte, combine func(left, right []byte)) error {
	r := g.begin(ctx, opAllreduce)
	r.allreduce(buf, combine)
	return r.end()
}

func (r *round) allreduce(buf []byte, combine func(left, right []byte)) {
	const maxScratch = 1 << 20 // that a group keeps
	g, scratch := r.g, r.g.scratch
	if cap(scratch) < len(buf) {
		if scratch = make([]byte, (len(buf)+63)&^63); len(buf) <= maxScratch { // the allocator aligns such sizes for any number
			g.scratch = scratch
		}
	}
	collective.Allreduce(r, collective.Reduction{Data: buf, Scratch: scratch[:len(buf)], Combine: combine, Thrifty: g.e.InProcess()})
}

// SumBelow returns the sum of the values of all lower ranks.
func (g *Group) SumBelow(ctx context.Context, value int64) (int64, error) {
	r := g.begin(ctx, opSumBelow)
	return collective.SumBelow(r, value), r.end()
}

// Bcast returns the root's data on every rank. It may have any length; the
// other ranks' data is ignored, and they get a new slice.
func (g *Group) Bcast(ctx context.Context, root int, data []byte) ([]byte, error) {
	return g.bcast(ctx, root, data, true)
}

// BcastInto copies the root's buf into every rank's, which has the same length.
func (g *Group) BcastInto(ctx context.Context, root int, buf []byte) error {
	_, err := g.bcast(ctx, root, buf, false)
	return err
}

func (g *Group) bcast(ctx context.Context, root int, data []byte, anyLength bool) ([]byte, error) {
	if err := g.checkRank(root); err != nil {
		return nil, err
	}
	r := g.begin(ctx, opBcast)
	if data = collective.Bcast(r, root, data, anyLength); r.err != nil {
		data = nil
	}
	return data, r.end()
}

// Gather returns each rank's bytes, of any length, on the root, and nil elsewhere.
func (g *Group) Gather(ctx context.Context, root int, mine []byte) (all [][]byte, err error) {
	if err := g.checkRank(root); err != nil {
		return nil, err
	}
	r := g.begin(ctx, opGather)
	if records := collective.Gather(r, root, mine); g.rank == root {
		all = r.unpack(root, records)
	}
	return all, r.end()
}

func (r *round) unpack(root int, records []byte) [][]byte {
	all := collective.Unpack(records, root, r.g.size)
	if all == nil {
		r.fail(fmt.Errorf("%v got too few contributions: %w", r.op, ErrMismatch))
	} else if r.err != nil {
		return nil
	}
	return all
}

// Allgather returns each rank's bytes, of any length, on every rank. The
// result is read-only: goroutine ranks all get the same one.
func (g *Group) Allgather(ctx context.Context, mine []byte) ([][]byte, error) {
	r := g.begin(ctx, opAllgather)
	return r.allgather(mine), r.end()
}

func (r *round) allgather(mine []byte) [][]byte {
	g := r.g
	if !g.e.InProcess() {
		return r.unpack(0, collective.Bcast(r, 0, collective.Gather(r, 0, mine), true))
	}
	all := g.e.Shared(r.id(), g.size, func() any { return make([][]byte, g.size) }).([][]byte)
	all[g.rank] = bytes.Clone(mine)
	if r.allreduce(nil, func(_, _ []byte) {}); r.err != nil {
		return nil
	}
	return all
}

// Alltoall cuts send and recv into one equal block for each rank, and copies
// block j of rank i's send to block i of rank j's recv.
func (g *Group) Alltoall(ctx context.Context, send, recv []byte) error {
	r := g.begin(ctx, opAlltoall)
	block := len(send) / g.size
	if len(send) != block*g.size || len(recv) != len(send) {
		r.fail(fault.New(fault.Count, "Alltoall needs two buffers of the same length, a multiple of the %d ranks", g.size))
		block = 0
	}
	collective.Alltoall(r, send, recv, block)
	return r.end()
}
