// Package server is the distributed server of open files, and its client.
//
// Every rank runs a server goroutine. The hash of a file's name picks the one
// that controls the file: it opens and closes it once for all ranks, and keeps
// its shared pointer, its byte-range locks and its data access list. It never
// blocks, but leaves calls to storage to driver goroutines. File data never
// passes through it, except for a file that changes only by whole versions: see
// delegate.
//
// A [Session] is one rank's client for one file. A blocking call runs on the
// caller's goroutine; a nonblocking one runs on a driver goroutine of the
// session, in the order in which it was started.
package server
