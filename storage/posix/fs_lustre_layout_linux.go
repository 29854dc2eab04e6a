package posix

import (
	"cmp"
	"encoding/binary"
	"math"
	"slices"

	"github.com/collio/collio/storage"
)

// This file has Lustre's layouts as lustre_user.h defines them and lov_lsm_pack
// fills them in. They reach a program in the host's byte order.

const (
	lustreV1        = 0x0bd10bd0
	lustreV3        = 0x0bd30bd0 // V1 with a pool
	lustreSpecific  = 0x0bd50bd0 // V3 with a list of OSTs
	lustreComposite = 0x0bd60bd0

	// Bits of lmm_pattern.
	lustreRAID0, lustreOnMDT, lustreOverstriped = 0x1, 0x100, 0x200
	// Bits of lcme_flags.
	lustreStale, lustrePreferred, lustreExtension = 0x1, 0x4, 0x40

	lustreMostStripes           = 2000
	lustreAllOSTs, lustreAnyOST = 0xffff, 0xffff
)

// lustreHeader is struct lov_user_md_v1. V3 adds the pool. The objects follow.
type lustreHeader struct {
	Magic, Pattern uint32
	_              [16]byte
	Size           uint32
	Count          uint16
	First          uint16 // of a file, something else
}

// lustreObject is struct lov_user_ost_data_v1.
type lustreObject struct {
	_   [20]byte
	OST uint32
}

// lustreCompositeHeader is struct lov_comp_md_v1. The entries follow.
type lustreCompositeHeader struct {
	Magic   uint32
	_       [10]byte
	Entries uint16
	_       [16]byte
}

// lustreEntry is struct lov_comp_md_entry_v1.
type lustreEntry struct {
	ID, Flags    uint32 // the ID's upper half is the mirror's
	Start, End   uint64
	Offset, Size uint32 // of its plain layout, within the composite one
	_            [16]byte
}

// lustreStripes is a plain layout.
type lustreStripes struct {
	size         uint32
	count, first uint16
	pool         [16]byte
	overstriped  bool // an OST may have several stripes
	onMDT        bool // the data is on the metadata server
	firstDevice  int  // as in [storage.Component], if the layout has objects
}

// decodeNext fills v from the start of b, and moves b past it.
func decodeNext(b *[]byte, v any) bool {
	n, err := binary.Decode(*b, binary.NativeEndian, v)
	*b = (*b)[n:]
	return err == nil
}

func decodeLustreStripes(b []byte) (s lustreStripes, ok bool) {
	var h lustreHeader
	if !decodeNext(&b, &h) {
		return s, false
	}
	s = lustreStripes{
		size: h.Size, count: h.Count, first: h.First,
		overstriped: h.Pattern&lustreOverstriped != 0, onMDT: h.Pattern&lustreOnMDT != 0,
	}
	ok = h.Magic == lustreV1 || (h.Magic == lustreV3 || h.Magic == lustreSpecific) && decodeNext(&b, &s.pool)
	// A file that has been released to an archive has room for objects, but none.
	const released = 1 << 31
	if object := (lustreObject{}); h.Pattern&released == 0 && decodeNext(&b, &object) && object.OST < lustreAnyOST {
		s.firstDevice = int(object.OST) + 1
	}
	return s, ok
}

// encode returns the argument of LL_IOC_LOV_SETSTRIPE.
func (s lustreStripes) encode() []byte {
	h := lustreHeader{Magic: lustreV1, Pattern: lustreRAID0, Size: s.size, Count: s.count, First: s.first}
	if s.overstriped {
		h.Pattern |= lustreOverstriped
	}
	var pool []byte
	if s.pool[0] != 0 {
		h.Magic, pool = lustreV3, s.pool[:]
	}
	b, _ := binary.Append(nil, binary.NativeEndian, &h) // its size is fixed
	return append(b, pool...)
}

// lustrePart is a component, or the whole of a plain layout.
type lustrePart struct {
	lustreStripes
	start int64
}

// decodeLustreParts returns the parts that writes go to, in ascending order from
// offset 0, or nil for a layout that is foreign or makes no sense.
func decodeLustreParts(layout []byte) (parts []lustrePart) {
	if s, ok := decodeLustreStripes(layout); ok {
		return []lustrePart{{lustreStripes: s}}
	}
	for _, e := range lustreWrittenMirror(layout) {
		// An extension is room for the part before it to grow into.
		if e.Flags&lustreExtension != 0 || e.Start > math.MaxInt64 {
			continue
		}
		end := uint64(e.Offset) + uint64(e.Size)
		if end > uint64(len(layout)) {
			return nil
		}
		s, ok := decodeLustreStripes(layout[e.Offset:end])
		p := lustrePart{s, int64(e.Start)}
		switch last := len(parts) - 1; {
		case !ok, last < 0 && p.start != 0, last >= 0 && p.start < parts[last].start:
			return nil
		case last >= 0 && p.start == parts[last].start: // that one is empty
			parts[last] = p
		default:
			parts = append(parts, p)
		}
	}
	return parts
}

// lustreWrittenMirror returns the entries of the mirror that a write is likely to
// go to: one that is up to date, and of those one that is marked as preferred. A
// composite layout that is not mirrored has one mirror.
func lustreWrittenMirror(b []byte) (best []lustreEntry) {
	var h lustreCompositeHeader
	if !decodeNext(&b, &h) || h.Magic != lustreComposite {
		return nil
	}
	var mirrors [][]lustreEntry
	for range h.Entries {
		var e lustreEntry
		if !decodeNext(&b, &e) {
			return nil
		}
		if last := len(mirrors) - 1; last >= 0 && mirrors[last][0].ID>>16 == e.ID>>16 {
			mirrors[last] = append(mirrors[last], e)
		} else {
			mirrors = append(mirrors, []lustreEntry{e})
		}
	}
	var bestFlags uint32
	for _, mirror := range mirrors {
		var flags uint32
		for _, e := range mirror {
			flags |= e.Flags
		}
		if best == nil || cmp.Or(
			cmp.Compare(bestFlags&lustreStale, flags&lustreStale), cmp.Compare(flags&lustrePreferred, bestFlags&lustrePreferred)) > 0 {
			best, bestFlags = mirror, flags
		}
	}
	return best
}

// lustreTemplate returns the values of a directory's layout that a plain one can
// keep. Of a progressive layout they are those for the bulk of a large file.
func lustreTemplate(layout []byte) lustreStripes {
	for _, p := range slices.Backward(decodeLustreParts(layout)) {
		if !p.onMDT {
			return p.lustreStripes
		}
	}
	return lustreStripes{first: lustreAnyOST}
}

// lustreComponents decodes a file's layout. A part that has no objects yet may
// leave its count to the server. One that asks for all OSTs gets countOSTs, and
// any value that is still 0 is guessed to be that of the part before.
func lustreComponents(layout []byte, countOSTs func() int) (components []storage.Component) {
	before := storage.Component{StripeSize: mib, StripeCount: 1}
	for _, p := range decodeLustreParts(layout) {
		count := int(p.count)
		if p.onMDT {
			count, p.firstDevice = 1, 0
		} else if count > lustreMostStripes {
			count = countOSTs()
		}
		before = storage.Component{
			Offset: p.start, FirstDevice: p.firstDevice,
			StripeSize: cmp.Or(int64(p.size), before.StripeSize), StripeCount: cmp.Or(count, before.StripeCount),
		}
		components = append(components, before)
	}
	return components
}
