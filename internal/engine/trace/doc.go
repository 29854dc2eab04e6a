// Package trace records a run's I/O in the file that COLLIO_TRACE names, and
// reads such files back.
//
// Each rank has a [Tracer], and a [Recorder] for each open file; both are nil,
// and all their methods do nothing, when tracing is off. A recorder counts every
// call and every request to storage, but times only a sample of calls that
// follow each other within microseconds. What it gathers is a [Record] of bounded
// size, which it sends to world rank 0 when the file is closed, and every ten
// seconds while it is in use. That rank alone writes the trace, in the background.
//
// docs/traces.md describes the file format.
package trace
