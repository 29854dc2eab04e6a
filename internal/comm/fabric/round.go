package fabric

import (
	"context"
	"errors"
	"fmt"
	"math"
)

// op marks the messages of a collective, so that ranks which make different
// calls get an error rather than each other's data.
type op uint8

const (
	opNone op = iota
	opBarrier
	opAllreduce
	opBcast
	opGather
	opAllgather
	opAlltoall
	opSplit
	opSumBelow
	opStream // not a collective: see Stream
	ops
)

func (o op) String() string {
	return [ops]string{"Send or Recv", "Barrier", "Allreduce", "Bcast", "Gather", "Allgather", "Alltoall", "Split", "SumBelow", "an exchange"}[o]
}

const collectiveTag = math.MinInt64

// round is one rank's part in one collective. After its first error it still
// goes through the motions, without waiting: it sends refusals and discards
// what it would have received. So no rank waits for it in vain, and the next
// collective finds no stale message.
type round struct {
	g   *Group
	ctx context.Context
	op  op
	err error
}

func (g *Group) begin(ctx context.Context, o op) *round {
	g.collectives++
	g.round = round{g: g, ctx: ctx, op: o, err: g.interrupted(ctx)}
	return &g.round
}

func (r *round) end() error {
	r.ctx = nil
	return r.err
}

func (r *round) Place() (rank, size int) { return r.g.rank, r.g.size }

// id names this collective on all ranks.
func (r *round) id() ID { return r.g.id.child(byCollective, r.g.collectives, uint64(r.op)) }

func (r *round) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

// startSend returns a transfer to give to finishSend.
func (r *round) startSend(to int, data []byte) *Transfer {
	if r.err != nil {
		t := r.g.transfer(true, to, collectiveTag, nil)
		t.refusal = refuse(r.g.e.rank, r.err)
		t.detach()
		return nil
	}
	t := r.g.transfer(true, to, collectiveTag, data)
	t.op = r.op
	return t.start()
}

func (r *round) finishSend(t *Transfer) {
	if t != nil {
		_, err := t.Wait(r.ctx)
		r.fail(err)
	}
}

func (r *round) Send(to int, data []byte) { r.finishSend(r.startSend(to, data)) }

func (r *round) Swap(to int, data []byte, from int, buf []byte) bool {
	sent := r.startSend(to, data)
	r.Recv(from, buf)
	r.finishSend(sent)
	return r.err == nil
}

func (r *round) Recv(from int, buf []byte) bool {
	if r.err != nil {
		r.discard(from)
		return false
	}
	got := r.receive(from, buf, false)
	if errors.Is(r.err, ErrTruncated) || r.err == nil && len(got) != len(buf) {
		r.err = fmt.Errorf("ranks %d and %d gave %v different lengths: %w", r.g.rank, from, r.op, ErrMismatch)
	}
	return r.err == nil
}

func (r *round) RecvAny(from int) []byte {
	if r.err != nil {
		r.discard(from)
		return nil
	}
	return r.receive(from, nil, true)
}

func (r *round) receive(from int, buf []byte, grow bool) []byte {
	t := r.g.transfer(false, from, collectiveTag, buf)
	t.op, t.grow = r.op, grow
	if t.start().wait(r.ctx) {
		r.discard(from)
	}
	buf, r.err = t.data[:t.n], t.err
	t.release()
	return buf
}

func (r *round) discard(from int) {
	t := r.g.transfer(false, from, collectiveTag, nil)
	t.discard = true
	t.detach()
}
