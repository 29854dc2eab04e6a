// Package members lets ranks add their small files to one archive of package
// superfile, in one collective call.
//
// The members travel to rank 0, which appends them in a few large writes. So the
// storage sees the calls of one append, however many ranks and members there are,
// and needs no locks.
package members
