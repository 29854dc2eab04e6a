// Package storagetest is the conformance suite for storage drivers. Every driver
// and layer passes the same one, so the code above need not know which it has.
package storagetest
