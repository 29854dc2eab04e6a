// Package mem is the storage driver for mem:// names: files in the memory of
// this process, for tests and for measuring Collio without a file system.
// Importing it registers it.
//
// Files are sparse, so a write costs memory for its bytes and not for its
// offset. They last until they are removed. As in POSIX, a file that is removed
// or replaced lives on for those who have it open. A name is any string that is
// not empty; there are no permissions. A directory exists if it was made or if
// a name lies inside it, so a file needs none to be made first.
package mem
