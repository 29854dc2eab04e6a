package chunkmap

import (
	"fmt"

	"github.com/collio/collio/internal/layout/chunk"
)

// Region is Count items of Type laid over Bytes.
type Region struct {
	Bytes  []byte
	Origin int64 // the index in Bytes of the first item's displacement 0
	Count  int64
	Type   Type
}

func (r Region) span(role string) (chunk.Span, error) {
	if r.Type.def() == nil {
		return chunk.Span{}, fmt.Errorf("%w: the %s has no Type", ErrInvalid, role)
	}
	s, err := r.Type.def().Items(int64(len(r.Bytes)), r.Origin, r.Count)
	if err != nil {
		return s, fmt.Errorf("%s %w", role, err)
	}
	return s, nil
}

func packed(b []byte) Region { return Region{Bytes: b, Count: int64(len(b)), Type: Byte} }

// Copy moves all the data of src straight to the first data bytes of dst, and
// returns how many bytes that is. It touches no other byte of either, and the two
// must not overlap. If a region leaves its Bytes, or dst holds less than src, it
// fails before copying anything.
func Copy(dst, src Region) (int64, error) {
	to, err := dst.span("destination")
	if err != nil {
		return 0, err
	}
	from, err := src.span("source")
	if err != nil {
		return 0, err
	}
	n := from.Len()
	if to.Len() < n {
		return 0, fmt.Errorf("%w: the source has %d bytes of data, but the destination holds only %d", ErrInvalid, n, to.Len())
	}
	chunk.Copy(dst.Bytes, to.Slice(0, n), src.Bytes, from)
	return n, nil
}

// Pack is [Copy] to consecutive bytes.
func Pack(dst []byte, src Region) (int64, error) { return Copy(packed(dst), src) }

// Unpack is [Copy] from consecutive bytes.
func Unpack(dst Region, src []byte) (int64, error) { return Copy(dst, packed(src)) }
