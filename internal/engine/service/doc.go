// Package service is the distributed server of open files.
//
// Every rank runs a server goroutine, and package server says which controls a
// file. That one opens and closes it once for all ranks, and keeps its shared
// pointer, its byte-range locks and its data access lists. It never blocks, but
// leaves calls to storage to other goroutines. A rank in the same process does
// not wake it, but serves its own request.
//
// File data passes through it only for a file that changes by whole versions: see owner.
package service
