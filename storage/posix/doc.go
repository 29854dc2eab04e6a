// Package posix is the storage driver for plain paths and file:// names.
// Importing it registers it.
//
// A transfer costs one system call for each run of adjacent extents (more if the
// run has over 1,024 buffers or about 2 GiB), and allocates nothing. Short and
// interrupted calls are resumed. Errors keep their errno.
//
// A file opened only for writing is opened for reading too if its permissions
// allow, so that holes can be sieved over. Directories, FIFOs and sockets are
// refused. Devices such as /dev/null are accepted.
//
// A file's traits come from its file system. Local ones are served by the page
// cache and get stages that fit the processor's cache; network and parallel ones
// get large stages, aligned to the block size that they report. The driver sets
// no stripe layout: a new file inherits that of its directory.
//
// On NFS, a rename whose reply is lost may fail although it was carried out.
package posix
