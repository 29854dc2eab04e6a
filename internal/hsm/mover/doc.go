// Package mover moves the storage service's bytes. A [Device] keeps records in a
// directory, a [Server] offers it to the network, and a [Client] talks to any
// number of servers. A mover knows nothing of files or users: it does what a
// signed [Grant] allows.
//
// # Stored format
//
// A device's directory holds its [Label] and containers/NNNNNNNNNNNNNNNN, named in
// hexadecimal. The storage server says where in a container each [Record] goes,
// and never uses an address twice. A record is its data, then a little-endian
// checksum for each 64 KiB of that, then zeros up to a multiple of 4 KiB. A
// checksum is the CRC-32C of the device, container, offset and length of the record
// and the number of the block (8 little-endian bytes each), followed by the block.
// A result of 0 is stored as 1. So neither a hole nor bytes that landed in the wrong
// place pass for data.
//
// # Protocol
//
// A connection carries one call at a time, in frames of package wire. A call is an
// order signed with the mover's key. A transfer's data follows the order (a write)
// or precedes the reply (a read), in frames that are tagged with the transfer and
// with their place in its stream, and that may come in any order. A write's stream
// is its records, end to end, and its frames hold whole blocks of one record. A
// read's stream is its pieces, end to end. A mover that is making progress says so
// now and then, so that a client can tell a slow one from a dead one.
package mover
