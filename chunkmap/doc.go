// Package chunkmap describes scattered data with MPI's datatypes.
//
// A [Type] is a sequence of basic elements, each at a byte displacement. It says
// which bytes of a buffer take part in a transfer, or which bytes of a file a
// rank sees. Start from a basic type such as [Float64] and apply constructors:
// [Subarray] and [Darray] for a part of an array, [Vector] for a stride,
// [Indexed] for a list of blocks, [Struct] for a record. Each compiles at once to
// a compact chunk map, in which a vector of a billion blocks is one node. There is
// nothing to commit or free, and no constructor keeps the slices passed to it.
//
// # Size, bounds and extent
//
// One instance of a type is an item. Its size is the number of its data bytes.
// Its extent, the upper bound minus the lower, is the distance from one item to
// the next when the type is repeated over a buffer or tiled over a file.
//
// The bounds are those of MPI 4, section 5.1. [Resized], [Subarray] and [Darray]
// set them explicitly, and explicit bounds stick: a type with any such part takes
// its bounds from those parts alone. Every other type spans its elements, padded
// at the top so that the extent is a multiple of their largest alignment. Blocks
// of length 0 count for nothing. Strides, displacements and extents may be
// negative.
//
// Constructors whose names begin with H, [Struct] and [Resized] count in bytes.
// The others count in extents of the type that they are given, and so adapt to a
// file representation in which elements have other sizes.
//
// # Limits
//
// Sizes and offsets are 64-bit, and what does not fit is refused with
// [ErrOverflow]. Constructors nest up to 1024 deep, of which 64 levels may remain
// once the chunk map is simplified; more is refused with [ErrInvalid].
package chunkmap
