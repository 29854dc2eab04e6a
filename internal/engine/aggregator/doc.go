// Package aggregator carries out collective transfers. It groups the ranks
// into psets, spreads aggregators evenly over them, and moves the data by the
// cheapest of these ways that is right for the call:
//
//   - errand: the last rank to check in does all of a small call;
//   - alone: ranks that do not interleave each move their own list;
//   - turns: ranks move their own lists one after another;
//   - lending: aggregators among goroutine ranks copy straight between the
//     ranks' buffers and a stage;
//   - parcels: processes pack their pieces for each aggregator, which finds
//     them in shared memory or gets them in one message from each node;
//   - shared stages: processes on one node copy straight out of what the
//     aggregators have read into shared memory.
//
// Where writes overlap, the highest rank's bytes end up in the file.
package aggregator
