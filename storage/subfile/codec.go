package subfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"syscall"
)

// The index, tickets and receipts are each a magic string, a format version,
// unsigned varints, and a CRC-32C of all that.
const (
	indexMagic   = "COLLIO-SUBFILE\n"
	ticketMagic  = "subfile ticket"
	receiptMagic = "subfile receipt"

	formatVersion = 1
	maxIndex      = 64 * maxChunks // bytes
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)

	errForeign = errors.New("is not one of a subfiled array")
	errDamaged = fmt.Errorf("is damaged: %w", syscall.EIO)
)

type encoder []byte

func begin(magic string) encoder { return encoder(magic).put(formatVersion) }

func (e encoder) put(numbers ...int64) encoder {
	for _, n := range numbers {
		e = binary.AppendUvarint(e, uint64(n))
	}
	return e
}

func (e encoder) end() []byte {
	return binary.LittleEndian.AppendUint32(e, crc32.Checksum(e, castagnoli))
}

// decoder gives zeros once it has failed.
type decoder struct {
	rest []byte
	err  error
}

func decode(b []byte, magic string) *decoder {
	if !bytes.HasPrefix(b, []byte(magic)) {
		return &decoder{err: errForeign}
	}
	d := &decoder{rest: b[len(magic):]}
	if version := d.get(math.MaxInt64); version > formatVersion {
		d.err = fmt.Errorf("has format %d, and this Collio reads only %d; use a newer one: %w", version, formatVersion, errors.ErrUnsupported)
	} else if d.check(version > 0 && len(d.rest) >= 4) {
		body := len(b) - 4
		d.check(crc32.Checksum(b[:body], castagnoli) == binary.LittleEndian.Uint32(b[body:]))
		d.rest = d.rest[:len(d.rest)-4]
	}
	return d
}

// check fails d unless ok, and reports whether it is still sound.
func (d *decoder) check(ok bool) bool {
	if !ok && d.err == nil {
		d.err = errDamaged
	}
	return d.err == nil
}

func (d *decoder) more() bool { return d.err == nil && len(d.rest) > 0 }

func (d *decoder) get(most int64) int64 {
	v, n := binary.Uvarint(d.rest)
	if !d.check(n > 0 && most >= 0 && v <= uint64(most)) {
		return 0
	}
	d.rest = d.rest[n:]
	return int64(v)
}

func (d *decoder) bytes(n int64) (b []byte) {
	if d.check(n <= int64(len(d.rest))) {
		b, d.rest = d.rest[:n], d.rest[n:]
	}
	return b
}

func (e encoder) putLayout(l Layout) encoder {
	var zstd int64
	if l.Zstd {
		zstd = 1
	}
	return e.put(l.Element, l.Header, zstd, int64(len(l.Shape))).put(l.Shape...).put(l.Chunk...)
}

func (d *decoder) layout() Layout {
	l := Layout{Element: d.get(maxSize), Header: d.get(maxSize), Zstd: d.get(1) == 1}
	dimensions := d.get(maxDimensions)
	for _, lengths := range []*[]int64{&l.Shape, &l.Chunk} {
		for range dimensions {
			*lengths = append(*lengths, d.get(maxSize))
		}
	}
	l, err := l.Resolved()
	d.check(err == nil && dimensions > 0)
	return l
}

// ref describes the file of a chunk. The zero ref stands for a chunk of zeros.
type ref struct {
	generation, token int64 // its name: the version that it was written for, and a random number
	stored, length    int64 // its size, and its size unpacked, which is larger if it is compressed
	valid             int64 // the rest of the chunk is zeros; less than length after a truncation
	sum               int64 // CRC-32C of the file
}

func (r ref) exists() bool { return r.length > 0 }

func (e encoder) putRef(r ref) encoder {
	return e.put(r.generation, r.token, r.stored, r.length, r.valid, r.sum)
}

func (d *decoder) ref(g *grid, size, id int64) ref {
	r := ref{d.get(maxSize), d.get(math.MaxInt64), d.get(maxChunk), d.get(maxChunk), d.get(maxChunk), d.get(math.MaxUint32)}
	d.check(g.holds(size, id, r.valid) && r.stored > 0 && max(r.stored, r.valid) <= r.length && r.length <= g.size(id))
	return r
}

type entry struct {
	id int64
	ref
}

// index is one version of an array.
type index struct {
	layout           Layout
	generation, size int64
	entries          []entry // by id
}

func (x *index) encode() []byte {
	e, next := begin(indexMagic).put(x.generation, x.size).putLayout(x.layout), int64(0)
	for _, c := range x.entries {
		e, next = e.put(c.id-next).putRef(c.ref), c.id+1
	}
	return e.end()
}

func decodeIndex(b []byte) (*index, error) {
	d := decode(b, indexMagic)
	x := &index{generation: d.get(maxSize - 1), size: d.get(maxSize), layout: d.layout()}
	if d.err == nil {
		g := newGrid(x.layout)
		for next := int64(0); d.more() && d.check(len(x.entries) < maxChunks); {
			id := next + d.get(2*maxSize)
			r := d.ref(g, x.size, id)
			d.check(r.generation <= x.generation)
			x.entries, next = append(x.entries, entry{id, r}), id+1
		}
	}
	if d.err != nil {
		return nil, fmt.Errorf("the index %w", d.err)
	}
	return x, nil
}
