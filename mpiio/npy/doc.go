// Package npy reads and writes an array that is spread over many ranks as one
// NumPy .npy file, in one collective call.
//
// Each rank describes its part with a [Layout]. [Block] and [BlockCyclic] make
// the usual ones; any other box is a struct literal. The part is held in a slice
// ([Write], [Read]) or a gonum matrix ([WriteDense], [ReadDense]), with or without
// a halo around it, and is not copied. The file does not record the layouts, so it
// can be read by any number of ranks, in other layouts, or by numpy.load.
//
// # Types
//
// Go's integers, floats, complex numbers and bool are NumPy's of the same size.
// Files are written in this machine's byte order and read in either. Values are
// never converted: reading float32 into float64 is an error. [ReadHeader] tells
// what a file holds.
//
// # Errors
//
// A call that fails on one rank fails on all, with an [*mpiio.Error] of the same
// class: [mpiio.ErrType] for the wrong dtype, [mpiio.ErrArgument] for a bad layout
// or the wrong shape, [mpiio.ErrBuffer] for a slice or matrix of the wrong size,
// [mpiio.ErrNotSame] if the ranks describe different arrays, [mpiio.ErrIO] for a
// damaged file, and whatever the storage reports.
//
// # Replacing a file
//
// A write goes to a hidden file beside its target, and is renamed only when it is
// complete, so a failed checkpoint leaves the last one as it was. On storage that
// cannot rename, the target is overwritten, its header last.
package npy
