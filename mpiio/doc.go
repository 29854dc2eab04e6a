// Package mpiio is MPI-IO for Go: many ranks read and write scattered parts of
// one file, at close to the speed of one sequential transfer.
//
// The ranks of a communicator [Open] a file, and each sets a [View] that says
// which parts of it are its own. [File.WriteAll] and [File.ReadAll] then move
// all ranks' data in one collective call.
//
// # Data access
//
// A method's name says how it works:
//
//	Read, Write            at this rank's file pointer
//	…At                    at an explicit offset
//	…Shared, …Ordered      at the pointer that the ranks share
//	…All, …Ordered         collective: every rank makes the call
//	Start…                 nonblocking, with a [Request]
//	…Begin, …End           a split collective
//
// Offsets and file pointers count etypes of the view. Every call returns the
// number of bytes of the buffer's data that it moved. The end of the file makes
// a read's count short, and is no error; the rest of the buffer is left as it
// was. A file pointer moves by what was asked for, not by what was found. Where
// the ranks' data overlap in a collective write, the highest rank's bytes win.
//
// # Errors
//
// Whatever goes wrong on one rank in a collective call, all ranks return the
// same [Error], and the file stays usable. A failed write may have written some
// of its data. When a context ends, a rank that only waits for others returns
// at once, and they get the error when they make the call; a rank whose buffer
// is in use returns after the stage under way.
package mpiio
