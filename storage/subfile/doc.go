// Package subfile keeps one logical file as the chunks of an n-dimensional
// array, over any storage driver, so that reading a box of the array fetches,
// or stages from tape, only the chunks that the box touches.
//
// An array is a directory with an index and one file for each chunk that has
// been written. Chunks never change: a write makes new ones, and Sync or Close
// replaces the index in one step, so a crash leaves the earlier version whole.
// An open array is a [storage.Joint], and takes one writer at a time: of two
// that start from one version, only the first to publish succeeds.
//
// Programs that use package mpiio need none of this: the hint collio_subfile
// makes an array, and Open and Delete recognise one.
package subfile
