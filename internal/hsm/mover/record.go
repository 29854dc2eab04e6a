package mover

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"syscall"
)

// Sizes of the stored format.
const (
	// MaxRecord is the most data in a record.
	MaxRecord = 16 << 20
	// BlockSize is the data that one checksum covers.
	BlockSize = 64 << 10
	// Alignment divides every footprint, so that records share no page: each can be
	// freed alone, and writing one never rewrites another.
	Alignment = 4 << 10

	sumSize   = 4
	maxOffset = 1 << 60
)

// DeviceID names a device within its service.
type DeviceID uint64

// Record is Length bytes of data at Offset in a container. It never changes.
type Record struct {
	Device         DeviceID
	Container      uint64
	Offset, Length int64
}

// Footprint returns the bytes that a record of length bytes takes in its container.
func Footprint(length int64) int64 {
	return (length + blocks(length)*sumSize + Alignment - 1) / Alignment * Alignment
}

func blocks(length int64) int64 { return (length + BlockSize - 1) / BlockSize }

// Range is the bytes [Offset, Offset+Length) of a container.
type Range struct {
	Container      uint64
	Offset, Length int64
}

// Range returns the record's footprint.
func (r Record) Range() Range { return Range{r.Container, r.Offset, Footprint(r.Length)} }

func (r Record) check() error {
	if r.Offset < 0 || r.Offset > maxOffset || r.Length <= 0 || r.Length > MaxRecord {
		return invalid("no record has %d bytes at offset %d", r.Length, r.Offset)
	}
	return nil
}

// Piece says that the bytes [Skip, Skip+Length) of a record are at At in a
// transfer's window.
type Piece struct {
	Record           Record
	Skip, Length, At int64
}

func (p Piece) check() error {
	if p.Skip < 0 || p.Length <= 0 || p.Skip > p.Record.Length || p.Length > p.Record.Length-p.Skip {
		return invalid("a record of %d bytes has no piece of %d bytes at %d", p.Record.Length, p.Length, p.Skip)
	}
	return p.Record.check()
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%s: %w", fmt.Sprintf(format, args...), syscall.EINVAL)
}

// sum returns the checksum of the block at skip.
func (r Record) sum(skip int64, block []byte) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli) // made once, and not at start-up
	// By hand, because a buffer passed to package crc32 would be allocated.
	crc := ^uint32(0)
	for _, v := range [...]uint64{uint64(r.Device), r.Container, uint64(r.Offset), uint64(r.Length), uint64(skip / BlockSize)} {
		for range 8 {
			crc, v = table[byte(crc)^byte(v)]^crc>>8, v>>8
		}
	}
	return max(crc32.Update(^crc, table, block), 1)
}

// seal enters in trailer the checksums of data, which is whole blocks from skip on.
func (r Record) seal(trailer []byte, skip int64, data []byte) {
	for ; len(data) > 0; skip += BlockSize {
		n := min(len(data), BlockSize)
		binary.LittleEndian.PutUint32(trailer[skip/BlockSize*sumSize:], r.sum(skip, data[:n]))
		data = data[n:]
	}
}
