package fabric

import "context"

// RecvGrow receives a message of any length, as a collective does.
func (g *Group) RecvGrow(ctx context.Context, from, tag int, buf []byte) ([]byte, error) {
	if err := g.interrupted(ctx); err != nil {
		return nil, err
	}
	t := g.transfer(false, from, int64(tag), buf)
	t.grow = true
	return t.start().waitGrown(ctx)
}
