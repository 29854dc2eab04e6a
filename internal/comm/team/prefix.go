package team

import (
	"cmp"
	"context"
	"encoding/binary"
)

// Tags of point-to-point messages on a team's group. Callers number theirs
// from FirstFreeTag up.
const (
	tagPrefix = iota
	FirstFreeTag
)

// SumBelow returns the sum of the values of all lower ranks, in log n steps.
// All ranks call it, after a meeting has shown that all have come.
func (t *Team) SumBelow(value int64) (int64, error) {
	g, ctx := t.group, context.Background()
	sum := value
	var out, in [8]byte
	for step := 1; step < g.Size(); step *= 2 {
		var sendErr, recvErr error
		wait := func() {}
		if to := g.Rank() + step; to < g.Size() {
			binary.LittleEndian.PutUint64(out[:], uint64(sum))
			sending := g.StartSend(to, tagPrefix, out[:])
			wait = func() { _, sendErr = sending.Wait(ctx) }
		}
		if from := g.Rank() - step; from >= 0 {
			_, recvErr = g.Recv(ctx, from, tagPrefix, in[:])
			sum += int64(binary.LittleEndian.Uint64(in[:]))
		}
		wait()
		if err := cmp.Or(recvErr, sendErr); err != nil {
			return 0, Lost(err)
		}
	}
	return sum - value, nil
}
