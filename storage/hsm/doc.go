// Package hsm is the client of Collio's storage service. Importing it registers the
// driver for names such as hsm://host:port/path, which package storage and package
// mpiio then take like any other.
//
// The driver takes its settings from the environment:
//
//	COLLIO_TOKEN    a user's token, or a capability
//	COLLIO_TLS_CA   a file of certificates to trust, or "system"; unset means no TLS
//	COLLIO_TIMEOUT  how long a server may be silent, 30s by default
//
// The package also has what only this service offers. [SetLock] takes a
// notification lock, whose holder is told when another waits. [NewCapability] gives
// a right to one file, which can be narrowed and handed to someone with no account.
// [Migrate], [Purge], [Stage] and [Pin] move files between the disks and the archive.
package hsm
