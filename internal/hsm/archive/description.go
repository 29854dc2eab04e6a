package archive

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math"
	"time"
)

// A parcel is, with numbers in little-endian order:
//
//	"COLLIOAR" | version u32 | length of the JSON u32 | its CRC-32C u32 | JSON | the bytes
const (
	formatVersion = 1
	magic         = "COLLIOAR"
	preambleSize  = 20
	// maxDescription holds the map of a file in some millions of runs.
	maxDescription = 256 << 20
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Description heads a parcel. All copies of a parcel have the same.
type Description struct {
	// Origin names the service, File the file and Parcel the parcel, each for good.
	Origin string `json:"origin"`
	File   string `json:"file"`
	Parcel string `json:"parcel"`
	// Generation grows with each migration of the file.
	Generation int64 `json:"generation"`
	Length     int64 `json:"length"`
	// Version is set in the last parcel of a migration.
	Version *Version `json:"version,omitempty"`
}

// Version is a file as it was when it was migrated.
type Version struct {
	// Names are full paths. A file that was still a draft has none.
	Names    []string  `json:"names"`
	Owner    string    `json:"owner"`
	Class    string    `json:"class"`
	Size     int64     `json:"size"`
	Modified time.Time `json:"modified"`
	// Runs ascend and do not overlap. What they leave out is zeros. They may lie in
	// the parcels of earlier migrations.
	Runs []Run `json:"runs"`
}

// Run says that the bytes [Offset, Offset+Length) of a file are at Skip in a parcel.
type Run struct {
	Offset int64  `json:"o"`
	Length int64  `json:"n"`
	Parcel string `json:"p"`
	Skip   int64  `json:"s,omitempty"`
}

// End returns the offset in the file after r.
func (r Run) End() int64 { return r.Offset + r.Length }

func (d *Description) encode() ([]byte, error) {
	text, err := json.Marshal(d)
	if err != nil {
		return nil, err
	}
	if len(text) > maxDescription {
		return nil, fmt.Errorf("%w: the file is in too many pieces to describe in %d MiB", fs.ErrInvalid, maxDescription>>20)
	}
	b := binary.LittleEndian.AppendUint32([]byte(magic), formatVersion)
	b = binary.LittleEndian.AppendUint32(b, uint32(len(text)))
	b = binary.LittleEndian.AppendUint32(b, crc32.Checksum(text, castagnoli))
	return append(b, text...), nil
}

var errDescription = fmt.Errorf("the parcel's description is %w", ErrDamaged)

// rangeReader copies a range of a stored stream to w.
type rangeReader func(offset, length int64, w io.Writer) error

// readDescription decodes the head of a stream of size bytes, and returns its length.
func readDescription(read rangeReader, size int64) (*Description, int64, error) {
	if size < preambleSize {
		return nil, 0, errDescription
	}
	var buffer bytes.Buffer
	if err := read(0, min(size, 16<<10), &buffer); err != nil {
		return nil, 0, err
	}
	b := buffer.Bytes()
	if !bytes.HasPrefix(b, []byte(magic)) {
		return nil, 0, errDescription
	}
	if v := binary.LittleEndian.Uint32(b[8:]); v > formatVersion {
		return nil, 0, fmt.Errorf("the parcel has format %d, and was written by a newer Collio: upgrade this one", v)
	}
	head := preambleSize + int64(binary.LittleEndian.Uint32(b[12:]))
	if head > min(size, preambleSize+maxDescription) {
		return nil, 0, errDescription
	}
	if have := int64(len(b)); have < head {
		if err := read(have, head-have, &buffer); err != nil {
			return nil, 0, err
		}
		b = buffer.Bytes()
	}
	d, text := new(Description), b[preambleSize:head]
	if crc32.Checksum(text, castagnoli) != binary.LittleEndian.Uint32(b[16:]) || json.Unmarshal(text, d) != nil || !d.valid() {
		return nil, 0, errDescription
	}
	return d, head, nil
}

func (d *Description) valid() bool {
	if d.Length < 0 || d.Length > math.MaxInt64/2 || d.File == "" || d.Parcel == "" {
		return false
	}
	if d.Version == nil {
		return true
	}
	var end int64
	for _, r := range d.Version.Runs {
		if r.Offset < end || r.Length <= 0 || r.Offset > d.Version.Size || r.Length > d.Version.Size-r.Offset || r.Skip < 0 || r.Skip > math.MaxInt64-r.Length {
			return false
		}
		end = r.End()
	}
	return d.Version.Size >= 0
}

func checkRange(at Location, offset, length int64) error {
	if offset < 0 || length < 0 || length > at.Length-offset {
		return fmt.Errorf("%w: %d bytes at %d of a parcel of %d", fs.ErrInvalid, length, offset, at.Length)
	}
	return nil
}
