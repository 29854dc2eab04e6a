package storage

import (
	"fmt"
	"io/fs"
	"math"
)

// Extent is the bytes [Offset, Offset+Length) of a file.
type Extent struct{ Offset, Length int64 }

// End returns the offset of the first byte after e.
func (e Extent) End() int64 { return e.Offset + e.Length }

// IOD is an I/O descriptor: byte i of the buffers, taken in order, goes with
// byte i of the extents, taken in order. Both sides have the same total, and
// either may have empty entries. Extents usually ascend, but need not; where
// the extents of a write overlap, the later one wins.
type IOD struct {
	Memory [][]byte
	File   []Extent
}

// IOR is the reply to an [IOD].
type IOR struct {
	// Moved is the length of the prefix of the transfer that was carried out.
	Moved int64
}

// Check returns the length of the transfer, or an error that wraps
// [fs.ErrInvalid] if d is malformed. Drivers call it before they move a byte.
func (d IOD) Check() (int64, error) {
	var memory, file int64
	for _, b := range d.Memory {
		memory += int64(len(b))
	}
	for i, e := range d.File {
		if e.Offset < 0 || e.Length < 0 || e.Length > math.MaxInt64-max(e.Offset, file) {
			return 0, fmt.Errorf("%w: extent %d (offset %d, length %d) is negative or passes 2^63-1",
				fs.ErrInvalid, i, e.Offset, e.Length)
		}
		file += e.Length
	}
	if memory != file {
		return 0, fmt.Errorf("%w: the buffers hold %d bytes but the extents hold %d", fs.ErrInvalid, memory, file)
	}
	return file, nil
}
