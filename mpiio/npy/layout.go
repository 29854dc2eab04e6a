package npy

import (
	"fmt"
	"math"
	"slices"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/layout/npyfile"
)

// Layout says which elements of an array one rank has, and how it holds them.
// Each of its slices has one entry for each axis, or is nil for the default.
// Layout{Shape: shape} is the whole array.
type Layout struct {
	// Shape is that of the whole array, and the same on every rank.
	Shape []int
	// Along each axis the rank has Count indices, beginning at Start. By default
	// Start is 0 and Count reaches to the end. A Count of 0 is an empty part.
	Start, Count []int
	// With Block and Stride, the indices come in runs of Block, of which the last
	// may be short, and one run begins Stride after another. By default they are
	// all one run.
	Block, Stride []int
	// Before and After are the widths of the halo: cells in memory on either side
	// of the part, which are neither written to the file nor changed by a read.
	Before, After []int
	// Order is that of the values in a slice, and of the file that a write makes.
	// The default is row-major. A read accepts a file in either order.
	Order chunkmap.Order
}

// WithHalo returns l with a halo of the given width on both sides of each axis.
// A single width applies to all the axes.
func (l Layout) WithHalo(widths ...int) Layout {
	if len(widths) == 1 {
		widths = slices.Repeat(widths, len(l.Shape))
	}
	l.Before, l.After = slices.Clone(widths), slices.Clone(widths)
	return l
}

// IncludingHalo returns a layout for the same memory in which the part has grown
// over its halo, as far as the array reaches. Reading with it fills the halo too.
// Axes on which the part has several runs stay as they are.
func (l Layout) IncludingHalo() Layout {
	if l.check() != nil || l.owned() == 0 {
		return l
	}
	n := len(l.Shape)
	grown := l
	for _, list := range grown.lists() {
		*list.values = make([]int, n)
	}
	for i := range n {
		a := l.axis(i)
		if a.count <= a.block {
			before, after := min(a.before, a.start), min(a.after, a.length-a.start-a.count)
			a.start, a.count = a.start-before, a.count+before+after
			a.before, a.after = a.before-before, a.after-after
			a.block, a.stride = a.count, a.count
		}
		grown.Start[i], grown.Count[i], grown.Block[i], grown.Stride[i] = a.start, a.count, a.block, a.stride
		grown.Before[i], grown.After[i] = a.before, a.after
	}
	return grown
}

// Local returns the shape of the rank's memory: its part and its halo.
func (l Layout) Local() []int {
	local := make([]int, len(l.Shape))
	for i := range local {
		a := l.axis(i)
		local[i] = a.before + a.count + a.after
	}
	return local
}

// Len returns the number of values in the rank's memory. It is 0 if l is not
// valid, which a read or write will then explain.
func (l Layout) Len() int {
	if l.check() != nil {
		return 0
	}
	n, _ := product(l.Local())
	return n
}

// Global returns the array's index along an axis for the ith index of the
// rank's part, where 0 is the first after the halo.
func (l Layout) Global(axis, i int) int { return l.axis(axis).global(i) }

// axis is one axis of a Layout, with the defaults filled in.
type axis struct{ length, start, count, block, stride, before, after int }

func (l Layout) axis(i int) axis {
	entry := func(list []int, absent int) int {
		if i < len(list) {
			return list[i]
		}
		return absent
	}
	a := axis{length: l.Shape[i], start: entry(l.Start, 0), before: entry(l.Before, 0), after: entry(l.After, 0)}
	a.count = entry(l.Count, a.length-a.start)
	a.block = entry(l.Block, max(a.count, 1))
	a.stride = entry(l.Stride, a.block)
	return a
}

func (a axis) global(i int) int {
	if a.count <= a.block {
		return a.start + i
	}
	return a.start + i/a.block*a.stride + i%a.block
}

// owned returns the number of elements in the part.
func (l Layout) owned() int {
	n := 1
	for i := range l.Shape {
		n *= l.axis(i).count
	}
	return n
}

type namedList struct {
	name   string
	values *[]int
}

func (l *Layout) lists() []namedList {
	return []namedList{
		{"Start", &l.Start}, {"Count", &l.Count}, {"Block", &l.Block},
		{"Stride", &l.Stride}, {"Before", &l.Before}, {"After", &l.After},
	}
}

func (l Layout) check() error {
	if err := checkShape(l.Shape); err != nil {
		return err
	}
	for _, list := range l.lists() {
		if n := len(*list.values); n != 0 && n != len(l.Shape) {
			return badLayout("%s has %d entries, and Shape has %d", list.name, n, len(l.Shape))
		}
		if slices.ContainsFunc(*list.values, negative) {
			return badLayout("%s %v has a negative entry", list.name, *list.values)
		}
	}
	if (len(l.Block) == 0) != (len(l.Stride) == 0) || len(l.Block) != 0 && len(l.Count) == 0 {
		return badLayout("Block and Stride need each other, and Count")
	}
	if l.Order != chunkmap.RowMajor && l.Order != chunkmap.ColumnMajor {
		return badLayout("Order is neither chunkmap.RowMajor nor chunkmap.ColumnMajor")
	}
	for i := range l.Shape {
		if err := l.axis(i).check(); err != nil {
			return badLayout("axis %d: %w", i, err)
		}
	}
	if _, ok := product(l.Local()); !ok {
		return badLayout("the part and its halo, %s, have too many elements", npyfile.FormatShape(l.Local()))
	}
	return nil
}

func (a axis) check() error {
	room, last := a.length-1-a.start, a.count-1
	switch {
	case a.block < 1 || a.stride < a.block:
		return fmt.Errorf("need 1 <= Block <= Stride, and they are %d and %d", a.block, a.stride)
	case a.count < 0:
		return fmt.Errorf("start %d is past its length, %d", a.start, a.length)
	case a.count > 0 && (last%a.block > room || last/a.block > (room-last%a.block)/a.stride):
		return fmt.Errorf("%d indices from %d reach past its length, %d", a.count, a.start, a.length)
	case a.before > math.MaxInt-a.count-a.after:
		return fmt.Errorf("a halo of %d and %d is too wide", a.before, a.after)
	}
	return nil
}

func checkShape(shape []int) error {
	if len(shape) > npyfile.MaxAxes {
		return badLayout("the array has %d axes, and NumPy allows %d", len(shape), npyfile.MaxAxes)
	}
	if slices.ContainsFunc(shape, negative) {
		return badLayout("shape %s has a negative length", npyfile.FormatShape(shape))
	}
	if _, ok := product(shape); !ok {
		return badLayout("shape %s has too many elements", npyfile.FormatShape(shape))
	}
	return nil
}

// product multiplies lengths, and refuses an overflow even beside a zero.
func product(lengths []int) (n int, ok bool) {
	n = 1
	for _, length := range lengths {
		if length > math.MaxInt/n {
			return 0, false
		}
		n *= max(length, 1)
	}
	if slices.Contains(lengths, 0) {
		return 0, true
	}
	return n, true
}

func negative(n int) bool { return n < 0 }

func badLayout(format string, args ...any) error {
	return fault.New(fault.Argument, "bad layout: "+format, args...)
}
