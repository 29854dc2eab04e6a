// Package tape keeps streams of bytes on cartridges.
//
// A [Repository] is the robot: it has the cartridges and the drives. The only one
// is [Virtual], whose cartridges are append-only files. A [Library] manages a
// repository: it queues mounts, fills each cartridge to its end, and knows which
// cartridges are in the vault or out of service.
//
// The library does not remember which streams are wanted. Its user keeps their
// addresses, and calls [Library.Hold] for each of them after [Open].
package tape
