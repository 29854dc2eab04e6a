package transport

import (
	"context"
	"fmt"
)

// Op is a way to combine the values of all ranks.
type Op int

// The reductions. Min and Max give NaN if any value is NaN.
const (
	Sum Op = iota
	Min
	Max
)

// Allreduce replaces each element of data, on every rank, by op over that
// element of all ranks. The order of operations depends only on the number of
// ranks, so every rank, run and transport gets the same bits.
func Allreduce[T Real](ctx context.Context, c Comm, data []T, op Op) error {
	g, err := c.group()
	if err != nil {
		return err
	}
	if op < Sum || op > Max {
		return fmt.Errorf("there is no reduction %d: use Sum, Min or Max", op)
	}
	return g.Allreduce(ctx, bytesOf(data), func(left, right []byte) {
		combine(op, valuesOf[T](left), valuesOf[T](right))
	})
}

func combine[T Real](op Op, left, right []T) {
	switch op {
	case Sum:
		for i, v := range right {
			left[i] += v
		}
	case Min:
		for i, v := range right {
			left[i] = min(left[i], v)
		}
	case Max:
		for i, v := range right {
			left[i] = max(left[i], v)
		}
	}
}

// Bcast copies the root's data into every rank's, which has the same length.
func Bcast[T Number](ctx context.Context, c Comm, root int, data []T) error {
	g, err := c.group()
	if err != nil {
		return err
	}
	return g.BcastInto(ctx, root, bytesOf(data))
}

// Gather returns on the root the values of all ranks, joined in rank order, and
// nil on the others. Each rank may give any number.
func Gather[T Number](ctx context.Context, c Comm, root int, mine []T) ([]T, error) {
	g, err := c.group()
	if err != nil {
		return nil, err
	}
	all, err := g.Gather(ctx, root, bytesOf(mine))
	if err != nil || g.Rank() != root {
		return nil, err
	}
	return join[T](all)
}

// Allgather is Gather with a result on every rank.
func Allgather[T Number](ctx context.Context, c Comm, mine []T) ([]T, error) {
	g, err := c.group()
	if err != nil {
		return nil, err
	}
	all, err := g.Allgather(ctx, bytesOf(mine))
	if err != nil {
		return nil, err
	}
	return join[T](all)
}

func join[T Number](parts [][]byte) ([]T, error) {
	size, total := sizeOf[T](), 0
	for rank, p := range parts {
		if len(p)%size != 0 {
			return nil, fmt.Errorf("rank %d gave %d bytes, not a whole number of %d-byte values: gather the same type on all ranks", rank, len(p), size)
		}
		total += len(p)
	}
	values := make([]T, total/size)
	rest := bytesOf(values)
	for _, p := range parts {
		rest = rest[copy(rest, p):]
	}
	return values, nil
}

// Alltoall cuts send and recv into one equal block for each rank, and copies
// block j of rank i's send to block i of rank j's recv. They must not overlap.
func Alltoall[T Number](ctx context.Context, c Comm, send, recv []T) error {
	g, err := c.group()
	if err != nil {
		return err
	}
	if len(send)%g.Size() != 0 {
		return fmt.Errorf("cannot share %d values equally among %d ranks", len(send), g.Size())
	}
	return g.Alltoall(ctx, bytesOf(send), bytesOf(recv))
}
