package slice

import (
	"cmp"
	"slices"

	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/storage"
)

// The two sides of a copy.
const (
	input  = 0
	output = 1
)

// axis is a loop of the copy: n steps, each of so many bytes on each side.
type axis struct {
	n      int64
	stride [2]int64
}

// box is a strided copy of bytes. Its axes are in the output's order, fastest
// first, and axes[0] has stride 1 on both sides: it runs through the bytes of an
// element, so an element of any size can be cut like any other axis. Only the
// input's strides may be negative.
type box struct {
	origin [2]int64 // where the byte with all indices 0 lies
	axes   []axis
}

// newBox describes the copy of v, which is not empty, to the array out, whose
// data begins at offset. Axes that continue one another are merged.
func newBox(v view, out npyfile.Header, offset int64) box {
	b := box{origin: [2]int64{v.offset, offset}, axes: []axis{{out.Dtype.Size, [2]int64{1, 1}}}}
	strides := out.Strides()
	for _, i := range npyfile.FastestFirst(len(v.shape), out.Fortran) {
		last := &b.axes[len(b.axes)-1]
		if v.shape[i] == 1 || v.strides[i] == last.stride[input]*last.n {
			last.n *= v.shape[i]
		} else {
			b.axes = append(b.axes, axis{v.shape[i], [2]int64{v.strides[i], strides[i]}})
		}
	}
	return b
}

func (b box) clone() box { return box{b.origin, slices.Clone(b.axes)} }

// size returns the number of bytes copied.
func (b box) size() int64 {
	size := int64(1)
	for _, a := range b.axes {
		size *= a.n
	}
	return size
}

// fastestFirst orders the axes by their strides on one side.
func (b box) fastestFirst(side int) []int {
	order := npyfile.FastestFirst(len(b.axes), true)
	slices.SortStableFunc(order, func(i, j int) int {
		return cmp.Compare(abs(b.axes[i].stride[side]), abs(b.axes[j].stride[side]))
	})
	return order
}

// access is how one side of a box moves between its file and a buffer: in runs
// of one length, which ascend in the file and lie end to end in the buffer.
type access struct {
	side        int
	first       int64  // the lowest offset in the file
	length      int64  // of each run
	runs        int64  // their number
	steps       []axis // from run to run, fastest first
	bufferStart int64  // the box's origin in the buffer
	strides     []int64
}

// access plans the I/O for one side. Holes of up to gap bytes go inside the runs.
func (b box) access(side int, gap int64) access {
	a := access{side: side, first: b.origin[side], length: 1, runs: 1, strides: make([]int64, len(b.axes))}
	for _, i := range b.fastestFirst(side) {
		x := b.axes[i]
		step := abs(x.stride[side])
		if a.runs == 1 && step-a.length <= gap {
			a.strides[i] = step
			a.length += (x.n - 1) * step
		} else {
			a.strides[i] = a.size()
			a.steps = append(a.steps, x)
			a.runs *= x.n
		}
		if x.stride[side] < 0 {
			a.first -= (x.n - 1) * step
			a.bufferStart += (x.n - 1) * a.strides[i]
			a.strides[i] = -a.strides[i]
		}
	}
	return a
}

// size returns the length of the buffer.
func (a access) size() int64 { return a.runs * a.length }

// extents lists the runs, reusing list.
func (a access) extents(list []storage.Extent) []storage.Extent {
	list = append(slices.Grow(list[:0], int(a.runs)), storage.Extent{Offset: a.first, Length: a.length})
	for _, x := range a.steps {
		inner := list
		for i := int64(1); i < x.n; i++ {
			for _, e := range inner {
				e.Offset += i * abs(x.stride[a.side])
				list = append(list, e)
			}
		}
	}
	return list
}

// between returns the copy that takes b from the buffer of one access to the
// buffer of the other.
func (b box) between(read, write access) box {
	c := box{origin: [2]int64{read.bufferStart, write.bufferStart}, axes: []axis{b.axes[0]}}
	for i, x := range b.axes[1:] {
		if x.n > 1 {
			c.axes = append(c.axes, axis{x.n, [2]int64{read.strides[i+1], write.strides[i+1]}})
		}
	}
	return c
}
