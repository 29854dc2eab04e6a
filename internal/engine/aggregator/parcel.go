package aggregator

import (
	"encoding/binary"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/layout/chunk"
)

// A parcel is one rank's piece of one stage: a header (rank, length of the
// fragment, length of the data), the fragment that says where the data lies in
// the stage, and the data, padded to 8 bytes. A request to read is a parcel
// without its data.
type parcel struct {
	rank     int
	fragment chunk.Fragment
	size     int64
	data     []byte
}

const parcelHeader = 3 * 8

func padded(n int64) int64 { return (n + 7) &^ 7 }

// parcelBound returns the most that the parcel of span can take.
func parcelBound(span chunk.Span, withData bool) int64 {
	if !withData {
		return parcelHeader + span.FragmentBound()
	}
	return parcelHeader + span.FragmentBound() + padded(span.Len())
}

// putParcel starts b with the parcel of span, whose offsets count from the
// stage's origin. It returns the place for the data and the parcel's length.
func putParcel(b []byte, rank int, span chunk.Span, withData bool) (data []byte, length int64) {
	fragment := chunk.AppendFragment(b[parcelHeader:parcelHeader], span)
	binary.LittleEndian.PutUint64(b, uint64(rank))
	binary.LittleEndian.PutUint64(b[8:], uint64(len(fragment)))
	binary.LittleEndian.PutUint64(b[16:], uint64(span.Len()))
	start := int64(parcelHeader + len(fragment))
	if !withData {
		return nil, start
	}
	return b[start : start+span.Len()], start + padded(span.Len())
}

// cutParcel takes the first parcel off b.
func cutParcel(b []byte, withData bool) (p parcel, rest []byte, ok bool) {
	if len(b) < parcelHeader {
		return p, nil, false
	}
	rank, fragment, size := binary.LittleEndian.Uint64(b), binary.LittleEndian.Uint64(b[8:]), binary.LittleEndian.Uint64(b[16:])
	if b = b[parcelHeader:]; fragment > uint64(len(b)) || size > 1<<40 {
		return p, nil, false
	}
	p, b = parcel{rank: int(rank), fragment: b[:fragment], size: int64(size)}, b[fragment:]
	if !withData {
		return p, b, true
	}
	if padded(p.size) > int64(len(b)) {
		return p, nil, false
	}
	p.data = b[:size]
	return p, b[padded(p.size):], true
}

// appendParcels checks the parcels in a message from another node, and lists them.
func appendParcels(list []parcel, message []byte, withData bool, stageSize int64) ([]parcel, error) {
	for len(message) > 0 {
		p, rest, ok := cutParcel(message, withData)
		if ok {
			size, err := p.fragment.Check(stageSize)
			ok = err == nil && size == p.size
		}
		if !ok {
			return list, fault.New(fault.Other, "another node sent damaged data; do all ranks run the same version of Collio?")
		}
		list, message = append(list, p), rest
	}
	return list, nil
}

// An outbox holds one rank's parcels for one round. It starts with the end of
// each domain's parcel, counted from the end of that table.
type outbox []byte

func (o outbox) table(domains int) (ends, parcels []byte) { return o[:8*domains], o[8*domains:] }

// parcel returns the encoded parcel for a domain, which is empty if there is none.
func (o outbox) parcel(domain, domains int) []byte {
	ends, parcels := o.table(domains)
	var start uint64
	if domain > 0 {
		start = binary.LittleEndian.Uint64(ends[8*(domain-1):])
	}
	return parcels[start:binary.LittleEndian.Uint64(ends[8*domain:])]
}
