// Package storage is the layer between Collio and whatever holds the bytes.
//
// # Transfers
//
// Data moves in lists. An I/O descriptor, [IOD], pairs a list of buffers with
// a list of file extents; the reply, [IOR], says how much moved. The two lists
// are cut independently, so one buffer can feed many extents, and many buffers
// one extent.
//
// # Names
//
// A name is "scheme://path" if a driver is registered for that scheme. Every
// other name, colons and all, is a path for the driver of the scheme "file".
// Drivers register when they are imported:
//
//	import _ "github.com/collio/collio/storage/posix" // path, file://path
//	import _ "github.com/collio/collio/storage/mem"   // mem://name
//
// [Stat], [List], [Mkdir], [RemoveDir], [Readlink] and [Symlink] work on the names
// of any driver that has the ability. [Draft] and [Copy] make a file appear whole
// or not at all.
//
// # Writing a driver
//
// Implement [Driver] and [File], call [Register] from an init function, and run
// the suite in package storagetest. Further abilities are optional interfaces,
// each reached through a function that has a fallback: [Canonical], [Rename],
// [Reserve], [Preallocate] and [Nodes]. A file with byte-range locks is a [Locker].
//
// A file that changes only by whole versions is [Joint]. One with tape beneath it
// is a [Stager] and an [Archiver].
//
// Errors are [io/fs.PathError] values that keep their cause, so [errors.Is]
// finds [io/fs.ErrNotExist], [io/fs.ErrClosed] or an errno such as ENOSPC.
package storage
