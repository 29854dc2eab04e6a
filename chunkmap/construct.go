package chunkmap

import "github.com/collio/collio/internal/layout/datatype"

func built(d *datatype.Def, err error) (Type, error) { return typeOf(d), err }

// Contiguous returns count items of t, one after another.
func Contiguous(count int, t Type) (Type, error) {
	return built(datatype.Contiguous(int64(count), t.def()))
}

// Vector returns count blocks of blockLen items of t. The blocks begin stride
// items apart.
func Vector(count, blockLen, stride int, t Type) (Type, error) {
	return built(datatype.Vector(int64(count), int64(blockLen), int64(stride), t.def()))
}

// HVector is [Vector] with the stride in bytes.
func HVector(count, blockLen int, stride int64, t Type) (Type, error) {
	return built(datatype.HVector(int64(count), int64(blockLen), stride, t.def()))
}

// Indexed returns blocks of t: block i has lens[i] items and begins at item
// displs[i]. In a buffer type the blocks may come in any order; in a file type
// they must ascend.
func Indexed(lens, displs []int, t Type) (Type, error) {
	return built(datatype.Indexed(lens, displs, t.def()))
}

// HIndexed is [Indexed] with displacements in bytes.
func HIndexed(lens []int, displs []int64, t Type) (Type, error) {
	return built(datatype.HIndexed(lens, displs, t.def()))
}

// IndexedBlock is [Indexed] with blockLen items in every block.
func IndexedBlock(blockLen int, displs []int, t Type) (Type, error) {
	return built(datatype.IndexedBlock(int64(blockLen), displs, t.def()))
}

// HIndexedBlock is [IndexedBlock] with displacements in bytes.
func HIndexedBlock(blockLen int, displs []int64, t Type) (Type, error) {
	return built(datatype.HIndexedBlock(int64(blockLen), displs, t.def()))
}

// Struct returns a record: block i has lens[i] items of types[i] and begins at
// byte displs[i].
func Struct(lens []int, displs []int64, types []Type) (Type, error) {
	defs := make([]*datatype.Def, len(types))
	for i, t := range types {
		defs[i] = t.def()
	}
	return built(datatype.Struct(lens, displs, defs))
}

// Resized returns the elements of t with an explicit lower bound and extent, in
// bytes. No element moves; only the spacing of repeated items changes.
func Resized(t Type, lb, extent int64) (Type, error) {
	return built(datatype.Resized(t.def(), lb, extent))
}

// Order says which axis of an array is contiguous.
type Order int

// The orders of an array.
const (
	RowMajor    = Order(datatype.RowMajor)    // the last axis, as in C, Go and NumPy
	ColumnMajor = Order(datatype.ColumnMajor) // the first axis, as in Fortran
)

// Subarray returns the box of shape subsizes, with its corner at starts, in an
// array of t of shape sizes. Its extent is that of the whole array. The box and
// the array may be empty, and an array with no axes has one item.
func Subarray(sizes, subsizes, starts []int, o Order, t Type) (Type, error) {
	return built(datatype.Subarray(sizes, subsizes, starts, datatype.Order(o), t.def()))
}

// Distribution says how [Darray] deals one axis to the ranks along it. The zero
// Distribution is [Whole].
type Distribution struct{ dist datatype.Distribution }

// Block gives each rank one block of size indices; the last ranks may get fewer
// or none. Size 0 means the smallest that covers the axis.
func Block(size int) Distribution {
	return Distribution{datatype.Distribution{Spread: datatype.Block, Size: int64(size)}}
}

// Cyclic deals blocks of size indices to the ranks in turn. Size 0 means 1.
func Cyclic(size int) Distribution {
	return Distribution{datatype.Distribution{Spread: datatype.Cyclic, Size: int64(size)}}
}

// Whole leaves an axis undivided. The grid should have one rank along it: any
// others get nothing.
func Whole() Distribution { return Distribution{} }

// Darray returns rank's share of an array of t of shape sizes, whose axis i is
// dealt by dists[i] to grid[i] ranks. Ranks fill the grid in row-major order,
// whatever the order of the array. The extent is that of the whole array.
func Darray(rank int, sizes []int, dists []Distribution, grid []int, o Order, t Type) (Type, error) {
	inner := make([]datatype.Distribution, len(dists))
	for i, d := range dists {
		inner[i] = d.dist
	}
	return built(datatype.Darray(int64(rank), sizes, inner, grid, datatype.Order(o), t.def()))
}
