// Package adopt lets Collio's services and layers use the posix driver on a file
// that they have opened in their own way, without that being part of its API.
package adopt

import "github.com/collio/collio/storage"

// Posix takes over a descriptor that was opened with the given access mode, such
// as O_RDWR, and closes it on failure. Importing storage/posix sets it.
var Posix func(fd int, path string, access int) (storage.File, error)
