// Package s3 is the driver for names of the form s3://bucket/key. Import it for
// its effect:
//
//	import _ "github.com/collio/collio/storage/s3"
//
// The server and the credentials come from the usual AWS_* variables, or from
// ~/.aws/credentials and ~/.aws/config. No metadata address is ever asked.
//
// An object cannot be changed in place, so a file is a [storage.Joint]. A handle
// reads the version that it opened. Its writes make the next version, which Sync
// and Close publish as one ordinary object: parts that are written whole are
// uploaded at once, from any process, and parts that did not change are copied
// by the server. If another writer has published meanwhile, the call fails with
// ESTALE and that writer's version stays.
//
// S3 hides an uploaded part until its upload is complete. To read or cut such a
// part, or to change some of it, a handle has to publish what it has so far; a
// draft refuses instead.
package s3
