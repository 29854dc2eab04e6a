// Package superfile keeps many small files as the members of one archive, on any
// storage. Where each call to the storage has a fixed cost, that turns a cost
// for each file into one for them all.
//
// An archive is an ordinary tar file with an index after its end, where other
// tools do not look. Tar, gzipped tar and ZIP files from other tools can be read
// too. There are two ways to use one:
//
//   - As a superfile ([Whole]) it is fetched in one read, and members come from memory.
//   - As a container ([Container]) only its index is fetched, and members are read singly.
//
// [Create] writes an archive and [Append] adds to one. [Open] reads one, also as
// an [io/fs.FS]. [Driver] makes its members files of package storage. Package
// mpiio/members lets ranks add members collectively.
//
// A member's name is a clean relative path with slashes. Of two members with one
// name, the later counts. An archive in which a name climbs out with "..", or
// passes through a file or a link, is refused.
package superfile
