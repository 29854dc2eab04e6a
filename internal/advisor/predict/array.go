package predict

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/spread"
	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/tools/bench"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// Array is a declared array.
type Array struct {
	Shape           []int
	Element         int
	Access, Storage spread.Pattern
	// Box, if set, is the shape of the part that is read, from the middle.
	Box []int
}

func (a *Array) check() error {
	bytes := float64(a.Element)
	for _, n := range a.Shape {
		bytes *= float64(n)
	}
	axes := len(a.Shape)
	switch {
	case a.Element < 1 || a.Element > bench.MaxElement:
		return fmt.Errorf("an element of %d bytes is out of range (use 1 to %d)", a.Element, bench.MaxElement)
	case axes == 0 || axes > spread.MaxAxes || slices.Min(a.Shape) < 1:
		return fmt.Errorf("a shape has 1 to %d positive lengths (try 1024x1024)", spread.MaxAxes)
	case bytes > bench.MaxSize:
		return fmt.Errorf("an array of shape %s is over the limit of %s", spread.FormatShape(a.Shape), page.Bytes(int64(bench.MaxSize)))
	case len(a.Access) != axes:
		return fmt.Errorf("access pattern %v does not have the %d axes of shape %s", a.Access, axes, spread.FormatShape(a.Shape))
	case len(a.Storage) != axes:
		return fmt.Errorf("storage pattern %v does not have the %d axes of shape %s", a.Storage, axes, spread.FormatShape(a.Shape))
	case a.Box == nil:
		return nil
	case slices.ContainsFunc(a.Access, func(x spread.Axis) bool { return x.Kind == spread.Cyclic }):
		return fmt.Errorf("a box is shared out in blocks, so it cannot have the pattern %v", a.Access)
	}
	fits := len(a.Box) == axes
	for i := 0; fits && i < axes; i++ {
		fits = a.Box[i] >= 1 && a.Box[i] <= a.Shape[i]
	}
	if !fits {
		return fmt.Errorf("box %s does not fit in shape %s", spread.FormatShape(a.Box), spread.FormatShape(a.Shape))
	}
	return nil
}

// Workload returns the writing of the array by r, and the reading of it or its box.
func (a Array) Workload(r cost.Ranks) (*Workload, error) {
	if a.Storage == nil && len(a.Shape) > 0 {
		a.Storage = spread.RowMajor(len(a.Shape))
	}
	if a.Access == nil {
		a.Access = a.Storage
	}
	if err := cmp.Or(a.check(), CheckRanks(r)); err != nil {
		return nil, err
	}
	w := &Workload{Name: a.Access.String(), Ranks: r, Element: a.Element, Access: a.Access, Storage: a.Storage}
	grid, err := a.grid(r.Count)
	if err != nil {
		return nil, err
	}
	if near := a.cropped(); !slices.Equal(near.Shape, a.Shape) {
		if w.nearBox, err = near.Workload(r); err != nil {
			return nil, err
		}
	}
	a.Shape, a.Box, a.Access = slices.Clone(a.Shape), slices.Clone(a.Box), slices.Clone(a.Access)
	if a.Storage.ColumnMajor() { // it is the transposed array, by rows
		slices.Reverse(a.Shape)
		slices.Reverse(a.Box)
		slices.Reverse(a.Access)
		slices.Reverse(grid)
	}
	w.build = func(shrink float64) (draft, error) { return a.shrunk(shrink, grid).draft(r.Count, grid) }
	return w.finish()
}

// cropped leaves half a chunk on each side of the box, if there is one. The box
// then touches about as many chunks as it does in the whole array.
func (a Array) cropped() Array {
	const chunkSize = 4 << 20
	side := int(math.Pow(chunkSize/float64(a.Element), 1/float64(len(a.Shape))))
	a.Shape = slices.Clone(a.Shape)
	for i, length := range a.Box {
		a.Shape[i] = min(a.Shape[i], length+side)
	}
	return a
}

// grid deals the ranks to the divided axes.
func (a *Array) grid(ranks int) ([]int, error) {
	sides, err := transport.Dims(ranks, max(a.Access.Divided(), 1))
	if err != nil {
		return nil, err
	}
	grid := slices.Repeat([]int{1}, len(a.Shape))
	for i, axis := range a.Access {
		if axis.Kind != spread.Whole {
			grid[i], sides = sides[0], sides[1:]
		}
	}
	return grid, nil
}

// shrunk cuts the slowest axes, which leaves the runs and their spacing as they are.
func (a Array) shrunk(factor float64, grid []int) *Array {
	a.Shape, a.Box = slices.Clone(a.Shape), slices.Clone(a.Box)
	for i := 0; i < len(a.Shape) && factor > 1; i++ {
		length := min(max(int(float64(a.Shape[i])/factor)/grid[i], 1)*grid[i], a.Shape[i])
		if a.Box != nil {
			a.Box[i] = max(int(math.Round(float64(a.Box[i])*float64(length)/float64(a.Shape[i]))), 1)
		}
		factor, a.Shape[i] = factor*float64(length)/float64(a.Shape[i]), length
	}
	return &a
}

func (a *Array) draft(ranks int, grid []int) (d draft, err error) {
	etype, err := chunkmap.Contiguous(a.Element, chunkmap.Byte)
	if err != nil {
		return d, err
	}
	part := func(t chunkmap.Type) bench.Part {
		return bench.Part{View: mpiio.View{Etype: etype, Filetype: t}, Memtype: etype, Count: t.Size() / etype.Size(), Calls: 1}
	}
	dists, cells := make([]chunkmap.Distribution, len(grid)), 1
	for i, axis := range a.Access {
		dists[i] = [...]chunkmap.Distribution{chunkmap.Whole(), chunkmap.Block(0), chunkmap.Cyclic(axis.Size)}[axis.Kind]
		cells *= grid[i]
	}
	d.shape = a.Shape
	for rank := range ranks {
		// If no axis is divided, every rank reads all of the array, and one writes it.
		whole, err := chunkmap.Darray(rank%cells, a.Shape, dists, grid, chunkmap.RowMajor, etype)
		read := whole
		if a.Box != nil && err == nil {
			read, err = a.boxOf(rank%cells, grid, etype)
		}
		if err != nil {
			return d, err
		}
		if d.write, d.read = append(d.write, part(whole)), append(d.read, part(read)); rank >= cells {
			d.write[rank].Count = 0
		}
	}
	return d, nil
}

func (a *Array) boxOf(rank int, grid []int, etype chunkmap.Type) (chunkmap.Type, error) {
	sizes, starts := make([]int, len(grid)), make([]int, len(grid))
	for i, cuts := range slices.Backward(grid) {
		at := rank % cuts
		rank /= cuts
		lo, hi := at*a.Box[i]/cuts, (at+1)*a.Box[i]/cuts
		sizes[i], starts[i] = hi-lo, (a.Shape[i]-a.Box[i])/2+lo
	}
	return chunkmap.Subarray(a.Shape, sizes, starts, chunkmap.RowMajor, etype)
}
