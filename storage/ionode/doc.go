// Package ionode is the storage driver for files that are reached through I/O
// nodes, the daemons that "collio ionode" starts. Importing it registers it.
//
// # Names
//
//	ionode://host:port[,host:port…]/path
//
// The path is relative to the root that all the nodes serve, and is taken
// literally: nothing in it is escaped. A handle talks only to the node that
// [storage.Options.Node] picks. Remove and Rename go to the first that answers.
//
// # Settings
//
// They are read from the environment at each open.
//
//	COLLIO_TOKEN    the contents of the nodes' token file; required
//	COLLIO_TLS_CA   turns TLS on: a PEM file of certificates to trust, or "system"
//	COLLIO_TIMEOUT  how long a node may be silent; 30s if not set
//
// # Transfers and locks
//
// A list of any length is one round trip, sent from the caller's buffers and
// received into them. Up to 8 lists of one handle travel at once. Files are
// [storage.Locker]s.
//
// # Failure
//
// A handle exchanges heartbeats with its node. If the node dies, or is silent for
// the timeout, every call in progress fails, and so does every later call and
// unlock: a handle never reconnects, because its locks are gone. A node that is
// only waiting, for a lock or for its file system, is waited for without limit.
//
// A write that was cancelled may have been carried out in part. It has stopped
// before the handle's next call or unlock takes effect.
package ionode
