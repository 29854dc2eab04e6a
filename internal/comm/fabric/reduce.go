package fabric

import (
	"context"
	"math/bits"
)

// maxScratch bounds the buffer that a group keeps between reductions.
const maxScratch = 1 << 20

// Barrier returns when every rank has called it.
func (g *Group) Barrier(ctx context.Context) error {
	r := g.begin(ctx, opBarrier)
	if !r.passGate() {
		r.barrier()
	}
	return r.err
}

func (r *round) barrier() { r.allreduce(nil, func(_, _ []byte) {}) }

// Allreduce leaves in buf, on every rank, the combination of all ranks' bufs.
// combine sets left to left+right. It must be associative, and is applied in
// rank order with a bracketing that depends only on the size of the group.
// Both arguments are aligned at least as well as buf, up to 8 bytes.
func (g *Group) Allreduce(ctx context.Context, buf []byte, combine func(left, right []byte)) error {
	r := g.begin(ctx, opAllreduce)
	r.allreduce(buf, combine)
	return r.err
}

// folding pairs off the first 2*extra ranks, which leaves a power of two of players.
type folding struct{ players, extra int }

func (f folding) rank(player int) int { return player + min(player, f.extra) }

func (f folding) player(rank int) int { return rank - min(rank/2, f.extra) }

func (r *round) allreduce(buf []byte, combine func(left, right []byte)) {
	g := r.g
	players := 1 << (bits.Len(uint(g.size)) - 1)
	f := folding{players: players, extra: g.size - players}
	paired := g.rank < 2*f.extra
	if paired && g.rank%2 == 1 {
		r.send(g.rank-1, buf)
		r.recv(g.rank-1, buf)
		return
	}
	if paired {
		r.absorb(g.rank+1, buf, combine)
	}
	if g.e.InProcess() {
		r.reduceByTree(f, buf, combine)
	} else {
		r.reduceByDoubling(f, buf, combine)
	}
	if paired {
		r.send(g.rank+1, buf)
	}
}

// absorb combines into buf what a higher rank sends.
func (r *round) absorb(from int, buf []byte, combine func(left, right []byte)) {
	theirs := r.g.buffer(len(buf))
	if r.recv(from, theirs); r.err == nil {
		combine(buf, theirs)
	}
}

// reduceByTree does the least work, which is what counts when ranks share
// cores: 2n messages, up a binomial tree and down again.
func (r *round) reduceByTree(f folding, buf []byte, combine func(left, right []byte)) {
	me := f.player(r.g.rank)
	bit := 1
	for ; bit < f.players && me&bit == 0; bit *= 2 {
		r.absorb(f.rank(me+bit), buf, combine)
	}
	if me != 0 {
		r.send(f.rank(me-bit), buf)
		r.recv(f.rank(me-bit), buf)
	}
	for bit /= 2; bit > 0; bit /= 2 {
		r.send(f.rank(me+bit), buf)
	}
}

// reduceByDoubling takes the fewest steps: log n exchanges on each rank.
func (r *round) reduceByDoubling(f folding, buf []byte, combine func(left, right []byte)) {
	me := f.player(r.g.rank)
	theirs := r.g.buffer(len(buf))
	for bit := 1; bit < f.players; bit *= 2 {
		partner := f.rank(me ^ bit)
		sent := r.startSend(partner, buf)
		r.recv(partner, theirs)
		r.finishSend(sent)
		switch {
		case r.err != nil:
		case me&bit == 0:
			combine(buf, theirs)
		default:
			combine(theirs, buf)
			copy(buf, theirs)
		}
	}
}

// buffer returns n bytes that are good until the next call.
func (g *Group) buffer(n int) []byte {
	if n <= cap(g.scratch) {
		return g.scratch[:n]
	}
	b := make([]byte, n, (n+63)&^63) // the allocator aligns such sizes for any number
	if n <= maxScratch {
		g.scratch = b
	}
	return b
}
