package team

import (
	"math"
	"unsafe"
)

// Call names a kind of collective call, so that ranks in different ones notice.
type Call uint32

// Flags are facts that hold for a meeting if they hold for any of its ranks.
type Flags uint32

// The flags that this package sets. Callers define theirs from FirstFree up.
const (
	Interleaved Flags = 1 << iota // the ranks' byte ranges are not known to be disjoint
	MixedCalls                    // the ranks are in different calls
	mixedArguments
	tentative // some rank is only waiting for the others: all must meet again
	FirstFree
)

// None is the value of a Least that no rank has set.
const None = math.MaxInt64

// Tally is what a rank brings to a meeting, and what all take away from it.
// It holds no pointer, because it lives in shared memory and crosses the wire.
type Tally struct {
	Call        Call
	Flags       Flags
	Same        uint64   // a digest of the arguments that must be equal on all ranks
	Lo, Hi      int64    // the smallest range that holds every rank's range
	Bytes, Runs int64    // sums, which saturate
	Least       [3]int64 // minima
	failed      int64    // the lowest rank that brought an error
}

// Blank returns the tally of a rank that has nothing to add.
func Blank(call Call) Tally {
	return Tally{Call: call, Least: [3]int64{None, None, None}, failed: None}
}

// add combines into t the tally of the ranks that follow.
func (t *Tally) add(o *Tally) {
	t.Flags |= o.Flags
	if t.Call != o.Call {
		t.Flags |= MixedCalls
	}
	if t.Same != o.Same {
		t.Flags |= mixedArguments
	}
	switch {
	case o.Lo >= o.Hi:
	case t.Lo >= t.Hi:
		t.Lo, t.Hi = o.Lo, o.Hi
	default:
		if o.Lo < t.Hi && t.Lo < o.Hi {
			t.Flags |= Interleaved
		}
		t.Lo, t.Hi = min(t.Lo, o.Lo), max(t.Hi, o.Hi)
	}
	t.Bytes += min(o.Bytes, math.MaxInt64-t.Bytes)
	t.Runs += min(o.Runs, math.MaxInt64-t.Runs)
	for i, v := range o.Least {
		t.Least[i] = min(t.Least[i], v)
	}
	t.failed = min(t.failed, o.failed)
}

// sound reports whether the meeting's business can go ahead.
func (t *Tally) sound() bool {
	return t.failed == None && t.Flags&(MixedCalls|mixedArguments|tentative) == 0
}

// bytes returns t's own memory. That is sound as a wire form because a Tally
// has no pointers or padding, and all ranks run on one architecture.
func (t *Tally) bytes() []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(t)), unsafe.Sizeof(*t))
}

func addEncoded(left, right []byte) {
	var l, r Tally
	copy(l.bytes(), left)
	copy(r.bytes(), right)
	l.add(&r)
	copy(left, l.bytes())
}
