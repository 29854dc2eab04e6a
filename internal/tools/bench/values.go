package bench

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/collio/collio/chunkmap"
)

// element is the size in bytes of an array element, and defines the file's content.
//
// An element is a few words, of the largest width up to 8 that divides it. Word i
// of the file is the float64 i, as in workloads.c, or the uint32 i. Narrower words
// would soon repeat, so they hold a hash of i.
type element int64

func (e element) width() int64 { return min(int64(e&-e), 8) }

func (e element) datatype() (chunkmap.Type, error) {
	word := map[int64]chunkmap.Type{1: chunkmap.Uint8, 2: chunkmap.Uint16, 4: chunkmap.Uint32, 8: chunkmap.Float64}[e.width()]
	if int64(e) == e.width() {
		return word, nil
	}
	return chunkmap.Contiguous(int(int64(e)/e.width()), word)
}

// fill gives b the content of the file from the element numbered first.
func (e element) fill(b []byte, first int64) {
	width := e.width()
	for i := first * (int64(e) / width); len(b) > 0; i, b = i+1, b[width:] {
		switch width { // no word is ever all ones, which is blank
		case 8:
			binary.NativeEndian.PutUint64(b, math.Float64bits(float64(i)))
		case 4:
			binary.NativeEndian.PutUint32(b, uint32(i%math.MaxUint32))
		case 2:
			binary.NativeEndian.PutUint16(b, uint16(splitmix64(uint64(i))%math.MaxUint16))
		default:
			b[0] = byte(splitmix64(uint64(i)) % math.MaxUint8)
		}
	}
}

// blank fills b with a value that is nowhere in the file.
func blank(b []byte) {
	if len(b) == 0 {
		return
	}
	b[0] = 0xff
	for done := 1; done < len(b); {
		done += copy(b[done:], b[:min(done, 32<<10)])
	}
}

// firstDifference returns the index of the first element in which two buffers of
// one length differ, or -1.
func (e element) firstDifference(a, b []byte) int64 {
	if bytes.Equal(a, b) {
		return -1
	}
	var i int64
	for a[i] == b[i] {
		i++
	}
	return i / int64(e)
}

func splitmix64(k uint64) uint64 {
	z := (k + 1) * 0x9e3779b97f4a7c15
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}
