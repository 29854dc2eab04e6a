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
// other name, colons and all, is a path for the driver of the scheme "file",
// except that a scheme of Collio's own is an error until its driver is imported.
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
// the suite in package storagetest. Every further ability is an optional
// interface, and a layer has it by forwarding it. Those of a driver are:
//
//	interface      called through     without it
//	Canonicalizer  Canonical          each spelling is another file
//	Copier         Copy               errors.ErrUnsupported
//	DirMaker       Mkdir, RemoveDir   errors.ErrUnsupported
//	DirSyncer      SyncDir            names are durable already
//	Drafter        Draft              a hidden file is renamed
//	Forwarder      Nodes              there are no I/O nodes
//	Linker         Readlink, Symlink  errors.ErrUnsupported
//	Lister         List               errors.ErrUnsupported
//	NameLocker     LockName           errors.ErrUnsupported
//	Renamer        Rename             errors.ErrUnsupported
//	Stater         Stat               the file is opened for its size
//
// Those of a file are:
//
//	interface      called through     without it
//	Archiver       its methods        there is no archive
//	Joint          its methods        the file changes in place
//	Locker         its method         there are no byte-range locks
//	Preallocator   Preallocate        the bytes are read and written again
//	Reserver       Reserve            nothing is done
//	Rewriter       Rewrite            small pieces are written as lists
//	Stager         Stage              nothing is done
//	Striped        Striping           the traits give the layout
//
// Errors are [io/fs.PathError] values that keep their cause, so [errors.Is]
// finds [io/fs.ErrNotExist], [io/fs.ErrClosed] or an errno such as ENOSPC.
package storage
