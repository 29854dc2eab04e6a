package npy

import (
	"context"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/agree"
	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/transport"
)

// checkCover refuses layouts that leave out or repeat an element, which would
// give a file that looks whole and is not. It is collective, and gives the same
// answer on every rank.
//
// Each index of each axis has a pseudo-random weight, and an element weighs the
// product of its indices' weights. Parts that cover the array once weigh as much
// as it does; any others almost surely do not.
func checkCover(ctx context.Context, c transport.Comm, l Layout) error {
	if len(l.Shape) == 0 {
		return nil // every rank has the one element, and rank 0 writes it
	}
	ctx, release := agree.Patient(ctx)
	defer release()
	sums := []uint64{uint64(l.owned()), l.weight()}
	if err := transport.Allreduce(ctx, c, sums, transport.Sum); err != nil {
		return err
	}
	whole := Layout{Shape: l.Shape}
	const rule = "each element must belong to exactly one rank"
	switch {
	case sums[0] != uint64(whole.owned()):
		return fault.New(fault.Argument, "the ranks' parts have %d elements in all, and shape %s has %d: "+rule,
			sums[0], npyfile.FormatShape(l.Shape), whole.owned())
	case sums[1] != whole.weight():
		return fault.New(fault.Argument, "the ranks' parts overlap, and leave some of the array out: "+rule)
	}
	return nil
}

// weight returns that of the part, modulo 2^64. Index i of an axis weighs
// mark(i+1) - mark(i), so a run of any length is one subtraction.
func (l Layout) weight() uint64 {
	weight := uint64(1)
	for i := range l.Shape {
		mark := func(index int) uint64 { return mix(mix(uint64(i)+1) + uint64(index)) }
		a, sum := l.axis(i), uint64(0)
		for done := 0; done < a.count; {
			first, n := a.global(done), min(a.block, a.count-done)
			sum += mark(first+n) - mark(first)
			done += n
		}
		weight *= sum
	}
	return weight
}

// mix is the finishing step of the SplitMix64 generator.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
