package team

import (
	"math"
	"unsafe"

	"github.com/collio/collio/aggregator"
)

// Call names a kind of collective call, so that ranks in different ones notice.
type Call uint32

// Flags are facts that hold for a reduction if they hold for any of its ranks.
type Flags uint32

// The flags that this package sets. Callers define theirs from FirstFree up.
const (
	MixedCalls Flags = 1 << iota // the ranks are in different calls
	Worked                       // the reduction's Work has done something
	mixedArguments
	tentative // some rank is only waiting for the others: all must meet again
	FirstFree
)

// None is the value of a minimum that no rank has set.
const None = math.MaxInt64

// Summary is what a rank brings to a reduction, and what all take away from it.
// It holds no pointer, because it lives in shared memory and crosses the wire.
type Summary struct {
	Call        Call
	Flags       Flags
	Same        uint64 // a digest of the arguments that must be equal on all ranks
	Data        aggregator.Summary
	Edges       int64 // the union of all bits: its lowest divides every edge of every run
	FileEnd     int64 // the least offset at which a read has met the end
	Least, Most int64 // of numbers that are not negative
	failed      int64 // the lowest rank that brought an error
}

// Blank returns the sum of a rank that has nothing to add.
func Blank(call Call) Summary {
	return Summary{Call: call, FileEnd: None, Least: None, failed: None}
}

// add combines into t the sum of the ranks that follow.
func (t *Summary) add(o *Summary) {
	t.Flags |= o.Flags
	if t.Call != o.Call {
		t.Flags |= MixedCalls
	}
	if t.Same != o.Same {
		t.Flags |= mixedArguments
	}
	t.Data.Add(&o.Data)
	t.Edges |= o.Edges
	t.FileEnd, t.Least, t.Most = min(t.FileEnd, o.FileEnd), min(t.Least, o.Least), max(t.Most, o.Most)
	t.failed = min(t.failed, o.failed)
}

// sound reports whether the reduction's business can go ahead.
func (t *Summary) sound() bool {
	return t.failed == None && t.Flags&(MixedCalls|mixedArguments|tentative) == 0
}

// bytes returns t's own memory. That is sound as a wire form because a Summary
// has no pointers, and all ranks run on one architecture.
func (t *Summary) bytes() []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(t)), unsafe.Sizeof(*t))
}

func addEncoded(left, right []byte) {
	var l, r Summary
	copy(l.bytes(), left)
	copy(r.bytes(), right)
	l.add(&r)
	copy(left, l.bytes())
}
