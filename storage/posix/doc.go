// Package posix is the storage driver for plain paths and file:// names.
// Importing it registers it.
//
// It knows the rules of local file systems, NFS, Lustre, GPFS, BeeGFS, CephFS
// and OrangeFS, and assumes the worst of any other. On all of them a write that
// has returned is seen by every other handle, on any host, and changes no byte
// but its own. Where a host's cache would break that, the driver bypasses it.
// On Lustre, BeeGFS and CephFS it reads layouts, and gives one to a new file.
//
// A transfer costs one system call for each run of adjacent extents (more if the
// run has over 1,024 buffers or about 2 GiB), and through a cache allocates
// nothing. Short and interrupted calls are resumed. Errors keep their errno.
//
// Where byte-range locks hold between hosts, files are [storage.Rewriter]s. A
// file opened only for writing is opened for reading too if its permissions
// allow, so that it can be one. Directories, FIFOs and sockets are refused.
// Devices such as /dev/null are accepted.
//
// On NFS, a rename whose reply is lost may fail although it was carried out.
package posix
