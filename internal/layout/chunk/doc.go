// Package chunk holds compact chunk maps and the kernels that copy through them.
//
// A [Map] is an immutable sequence of byte runs. Its bytes have two addresses:
// the position, which counts data bytes in the order of the runs, and the
// offset, which is where the byte lies in a buffer or a file. A map is a tree
// of four kinds of node (block, repeat, run list, sequence), simplified as it
// is built, so that its cost follows its description and not its size.
//
// A [Span] is a range of positions in a map that is tiled without end. It seeks
// by position or by offset with divisions and binary searches. Whatever has to
// visit every run ([Copy], [Cover.Mark], [AppendFragment]) does so in batches:
// a run or a list of runs, repeated at a stride. A [Fragment] is those batches
// written down, and a [Cover] records which bytes of a stage they touch.
//
// All ranges are half-open. Only building and decoding a map, and growing a
// cover or a fragment, allocate.
package chunk
