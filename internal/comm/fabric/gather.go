package fabric

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"

	"github.com/collio/collio/internal/base/fault"
)

// Bcast returns the root's data on every rank. It may have any length; the
// other ranks' data is ignored, and they get a new slice.
func (g *Group) Bcast(ctx context.Context, root int, data []byte) ([]byte, error) {
	if err := g.checkRank(root); err != nil {
		return nil, err
	}
	r := g.begin(ctx, opBcast)
	if data = r.bcast(root, data, true); r.err != nil {
		return nil, r.err
	}
	return data, nil
}

// BcastInto copies the root's buf into every rank's, which has the same length.
func (g *Group) BcastInto(ctx context.Context, root int, buf []byte) error {
	if err := g.checkRank(root); err != nil {
		return err
	}
	r := g.begin(ctx, opBcast)
	r.bcast(root, buf, false)
	return r.err
}

// bcast passes data down a binomial tree.
func (r *round) bcast(root int, data []byte, anyLength bool) []byte {
	n := r.g.size
	me := (r.g.rank - root + n) % n
	bit := 1
	for bit < n && me&bit == 0 {
		bit *= 2
	}
	switch parent := (me - bit + root) % n; {
	case me == 0:
	case anyLength:
		data = r.recvAny(parent)
	default:
		r.recv(parent, data)
	}
	for bit /= 2; bit > 0; bit /= 2 {
		if me+bit < n {
			r.send((me+bit+root)%n, data)
		}
	}
	return data
}

// Gather returns each rank's bytes, of any length, on the root, and nil elsewhere.
func (g *Group) Gather(ctx context.Context, root int, mine []byte) ([][]byte, error) {
	if err := g.checkRank(root); err != nil {
		return nil, err
	}
	r := g.begin(ctx, opGather)
	records := r.gather(root, mine)
	if g.rank != root {
		return nil, r.err
	}
	return r.unpack(root, records), r.err
}

// gather passes records, each a length and its bytes, up a binomial tree. The
// root gets them all, starting with its own.
func (r *round) gather(root int, mine []byte) []byte {
	n := r.g.size
	me := (r.g.rank - root + n) % n
	records := append(binary.AppendUvarint(nil, uint64(len(mine))), mine...)
	for bit := 1; bit < n; bit *= 2 {
		if me&bit != 0 {
			r.send((me-bit+root)%n, records)
			return nil
		}
		if me+bit < n {
			records = append(records, r.recvAny((me+bit+root)%n)...)
		}
	}
	return records
}

func (r *round) unpack(root int, records []byte) [][]byte {
	if r.err != nil {
		return nil
	}
	all := make([][]byte, r.g.size)
	for i := range all {
		size, n := binary.Uvarint(records)
		if n <= 0 || size > uint64(len(records)-n) {
			r.err = fmt.Errorf("%v got too few contributions: %w", r.op, ErrMismatch)
			return nil
		}
		end := n + int(size)
		all[(i+root)%len(all)], records = records[n:end:end], records[end:]
	}
	return all
}

// Allgather returns each rank's bytes, of any length, on every rank. The
// result is read-only: goroutine ranks all get the same one.
func (g *Group) Allgather(ctx context.Context, mine []byte) ([][]byte, error) {
	r := g.begin(ctx, opAllgather)
	all := r.allgather(mine)
	return all, r.err
}

func (r *round) allgather(mine []byte) [][]byte {
	g := r.g
	if !g.e.InProcess() {
		return r.unpack(0, r.bcast(0, r.gather(0, mine), true))
	}
	all := g.e.Shared(r.id(), g.size, func() any { return make([][]byte, g.size) }).([][]byte)
	all[g.rank] = bytes.Clone(mine)
	if r.barrier(); r.err != nil {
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
	for step := range g.size {
		to, from := (g.rank+step)%g.size, (g.rank-step+g.size)%g.size
		sent := r.startSend(to, send[to*block:][:block])
		r.recv(from, recv[from*block:][:block])
		r.finishSend(sent)
	}
	return r.err
}
