// Package hierarchy moves data between the disks and the archive tiers.
//
// Migration copies the extents of a file that have no archive copy into parcels,
// and gives each extent its place in one. Purging takes an extent's place on disk
// away, and staging gives it a new one. A write makes new extents, with no archive
// place, over whatever was there; so it needs no staging, and a file may be larger
// than the disks.
//
// The catalogue says where each parcel's copies are. Repacking, vaulting, healing
// and moving down a hierarchy all replace copies there, and touch no extent. A copy
// is durable before the catalogue names it, and is dropped only after the catalogue
// has durably let go of it.
//
// Locks are taken in this order: a parcel's staging lock, the lock on making room, the
// lock on the library's upkeep, and one file's catalogue lock.
package hierarchy
