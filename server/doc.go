// Package server has the decisions of Collio's distributed server, apart from
// its messages and its clock. The engine runs on it.
//
// Every rank runs a server beside its program. A file's name picks the one that
// controls it ([Of]), so that many files spread over the job and nobody has to
// be asked where one is.
//
// A collective call need not wait for its slowest rank. Each rank then checks in
// to the call's data access [List], and a [Policy] weighs the time waited against
// the cost of a second pass over the file. The ranks that it sends off together
// are a batch. One batch runs at a time.
package server
