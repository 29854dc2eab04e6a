package transport

import (
	"context"
	"errors"

	"github.com/collio/collio/internal/comm/fabric"
)

// Comm is one rank's handle on a communicator: an ordered set of ranks with a
// message space of its own. It is comparable, and needs no freeing. The zero
// Comm has no ranks.
type Comm fabric.Handle

// NoRank is a source or destination that makes its half of a call do nothing,
// as at the edge of a grid. As the color of a Split it leaves the rank out.
const NoRank = -1

var errNoComm = errors.New("the zero Comm has no ranks: use the one that Run passes, or one from Dup or Split")

func (c Comm) group() (*fabric.Group, error) {
	if g := fabric.Handle(c).Group(); g != nil {
		return g, nil
	}
	return nil, errNoComm
}

// Rank returns this rank's number, from 0; NoRank for the zero Comm.
func (c Comm) Rank() int {
	g, err := c.group()
	if err != nil {
		return NoRank
	}
	return g.Rank()
}

// Size returns the number of ranks.
func (c Comm) Size() int {
	g, err := c.group()
	if err != nil {
		return 0
	}
	return g.Size()
}

// Barrier returns when every rank has called it.
func (c Comm) Barrier(ctx context.Context) error {
	g, err := c.group()
	if err != nil {
		return err
	}
	return g.Barrier(ctx)
}

// Dup returns a communicator with the same ranks, whose messages never meet
// c's. It is collective, but does not wait for the other ranks.
func (c Comm) Dup(ctx context.Context) (Comm, error) {
	g, err := c.group()
	if err != nil {
		return Comm{}, err
	}
	dup := g.Derive() // even if cancelled, to stay in step with the other ranks
	if err := ctx.Err(); err != nil {
		return Comm{}, err
	}
	return Comm(fabric.HandleOf(dup)), nil
}

// Split is the collective that parts c into one communicator for each color.
// Ranks are ordered by key, and then as in c. A rank with a negative color
// gets the zero Comm.
func (c Comm) Split(ctx context.Context, color, key int) (Comm, error) {
	g, err := c.group()
	if err != nil {
		return Comm{}, err
	}
	part, err := g.Split(ctx, color, key)
	return Comm(fabric.HandleOf(part)), err
}
