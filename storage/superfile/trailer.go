package superfile

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"time"
)

// The trailer is what follows the last member: tar's end marker, padding, a
// record for each member, and the footer. docs/superfiles.md has the layout.
const (
	version    = 1
	magic      = "COLLIOSF"
	block      = 512
	markerSize = 2 * block
	footerSize = 32
	recordSize = 37
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

type footer struct {
	End, Records int64  // where the end marker starts; the length of the records
	Sum          uint32 // of all from End up to this field
	Version      uint32
	Magic        [len(magic)]byte
}

// record is followed by the member's name and link.
type record struct {
	Offset, Size, Modified int64
	Sum                    uint32
	Mode                   uint32 // as st_mode
	Name, Link             uint16
	Summed                 bool
}

var unixKinds = map[fs.FileMode]uint32{0: 0o100000, fs.ModeDir: 0o040000, fs.ModeSymlink: 0o120000}

func roundUp(n int64) int64 { return (n + block - 1) / block * block }

// trailer returns the bytes from x.end to the end of the file.
func (x *index) trailer() []byte {
	records := int64(len(x.entries)*recordSize + x.text)
	total := markerSize + roundUp(records+footerSize)
	b := make([]byte, total-records-footerSize, total)
	le := binary.LittleEndian
	for _, e := range x.entries {
		b, _ = binary.Append(b, le, record{ // a record has a fixed size, so this cannot fail
			e.offset, e.Size, e.Modified.Unix(), e.sum, unixKinds[e.Mode.Type()] | uint32(e.Mode.Perm()),
			uint16(len(e.Name)), uint16(len(e.Link)), e.summed,
		})
		b = append(append(b, e.Name...), e.Link...)
	}
	b = le.AppendUint64(le.AppendUint64(b, uint64(x.end)), uint64(records))
	b = le.AppendUint32(le.AppendUint32(b, crc32.Checksum(b, castagnoli)), version)
	return append(b, magic...)
}

// readTrailer returns nil, and no error, if the archive has no index that is up
// to date: it is another tool's, or such a tool or a crash has cut into the index.
func readTrailer(r io.ReaderAt, size int64) (*index, error) {
	const guess = 64 << 10 // one read is enough for some thousand members
	tail, err := readLast(r, size, min(size, guess))
	if len(tail) < markerSize+footerSize || !bytes.HasSuffix(tail, []byte(magic)) {
		return nil, err
	}
	var f footer
	if _, err := binary.Decode(tail[len(tail)-footerSize:], binary.LittleEndian, &f); err != nil {
		return nil, err
	}
	if f.Version > version {
		return nil, fmt.Errorf("its index has version %d, and this program knows only %d: use a newer Collio, or tar", f.Version, version)
	}
	if f.End < 0 || f.End%block != 0 || f.Records < 0 || f.Records > maxIndex || size-f.End != markerSize+roundUp(f.Records+footerSize) {
		return nil, nil
	}
	if size-f.End > int64(len(tail)) {
		if tail, err = readLast(r, size, size-f.End); tail == nil {
			return nil, err
		}
	}
	tail = tail[int64(len(tail))-(size-f.End):]
	if crc32.Checksum(tail[:len(tail)-footerSize/2], castagnoli) != f.Sum {
		return nil, nil
	}
	tail = tail[:len(tail)-footerSize]
	return parseRecords(tail[int64(len(tail))-f.Records:], f.End)
}

// readLast returns nil if the file has become shorter.
func readLast(r io.ReaderAt, size, n int64) ([]byte, error) {
	b := make([]byte, n)
	switch got, err := r.ReadAt(b, size-n); {
	case got == len(b):
		return b, nil
	case err == io.EOF:
		return nil, nil
	default:
		return nil, err
	}
}

func parseRecords(b []byte, end int64) (*index, error) {
	x := newIndex()
	x.end = end
	for len(b) > 0 {
		var r record
		_, err := binary.Decode(b, binary.LittleEndian, &r)
		link := recordSize + int(r.Name)
		next := link + int(r.Link)
		if err != nil || next > len(b) || r.Offset < 0 || r.Offset > end || r.Size > end-r.Offset {
			return nil, damaged("a record of the index is cut short, or points outside the archive")
		}
		mode := fs.ModeIrregular
		for kind, bits := range unixKinds {
			if r.Mode&^0o777 == bits {
				mode = kind | fs.FileMode(r.Mode).Perm()
			}
		}
		m := Member{Name: string(b[recordSize:link]), Size: r.Size, Mode: mode, Modified: time.Unix(r.Modified, 0), Link: string(b[link:next])}
		if err := x.add(&entry{Member: m, offset: r.Offset, sum: r.Sum, summed: r.Summed}); err != nil {
			return nil, err
		}
		b = b[next:]
	}
	return x, nil
}
