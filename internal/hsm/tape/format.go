package tape

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"syscall"

	"github.com/collio/collio/internal/hsm/errno"
)

// A cartridge is a label and then frames. Numbers are little-endian.
//
//	label:  "COLLIOTP" | version u32 | length u32 | JSON, padded with zeros | CRC-32C u32
//	frame:  "CTfr" | cartridge serial u64 | stream [16] | lane u8 | width u8 | 0 u16 |
//	        length u32 | offset in lane u64 | stream length u64 | payload CRC u32 | CRC u32 | payload
//
// A stream is dealt in blocks to its lanes, and each lane runs over as many
// cartridges as it needs. A frame holds one block, or the part of one that lies on
// this side of a cartridge's end. The last CRC is seeded with the frame's position,
// so a frame inside somebody's data is not taken for a real one.
const (
	formatVersion = 1
	labelMagic    = "COLLIOTP"
	labelSize     = 512
	frameMagic    = "CTfr"
	headerSize    = 60
	blockSize     = 256 << 10

	// MaxWidth is the most cartridges that a stream is striped over.
	MaxWidth = 16
	// MinCapacity is the size of the smallest cartridge.
	MinCapacity = 4 << 10
	maxStream   = 1 << 50
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

var (
	// ErrDamaged means that a cartridge is gone, or does not hold what was written. It matches EIO.
	ErrDamaged = errno.Errorf(syscall.EIO, "damaged")
	// ErrUnavailable means that a cartridge or too many drives are out of service. It matches EIO.
	ErrUnavailable = errno.Errorf(syscall.EIO, "out of service")
	// ErrFull means that the library has no slot for another cartridge. It matches ENOSPC.
	ErrFull = errno.Errorf(syscall.ENOSPC, "the tape library is full: delete files and repack, or allow more cartridges")

	errNewer = errors.New("written by a newer Collio: upgrade this one")
)

type label struct {
	Name     string `json:"name"`
	Serial   uint64 `json:"serial"`
	Origin   string `json:"origin"`
	Family   string `json:"family"`
	Capacity int64  `json:"capacity"`
}

func (l label) encode() ([]byte, error) {
	text, err := json.Marshal(l)
	if err != nil {
		return nil, err
	}
	if len(text) > labelSize-20 {
		return nil, fmt.Errorf("the family name %q is too long for a cartridge's label", l.Family)
	}
	b := make([]byte, labelSize)
	copy(b, labelMagic)
	binary.LittleEndian.PutUint32(b[8:], formatVersion)
	binary.LittleEndian.PutUint32(b[12:], uint32(len(text)))
	copy(b[16:], text)
	binary.LittleEndian.PutUint32(b[labelSize-4:], crc32.Checksum(b[:labelSize-4], castagnoli))
	return b, nil
}

func decodeLabel(b []byte) (l label, err error) {
	bad := fmt.Errorf("the label is %w", ErrDamaged)
	if len(b) != labelSize || !bytes.HasPrefix(b, []byte(labelMagic)) ||
		binary.LittleEndian.Uint32(b[labelSize-4:]) != crc32.Checksum(b[:labelSize-4], castagnoli) {
		return l, bad
	}
	if v := binary.LittleEndian.Uint32(b[8:]); v > formatVersion {
		return l, fmt.Errorf("format %d was %w", v, errNewer)
	}
	n := binary.LittleEndian.Uint32(b[12:])
	if n > labelSize-20 || json.Unmarshal(b[16:16+n], &l) != nil || l.Capacity < MinCapacity {
		return label{}, bad
	}
	return l, nil
}

type header struct {
	serial        uint64
	stream        StreamID
	lane, width   int
	length        int64
	offset, total int64
	sum           uint32
}

func headerSum(b []byte, position int64) uint32 {
	return crc32.Update(uint32(position)^uint32(position>>32), castagnoli, b[:headerSize-4])
}

// put encodes h at the start of b.
func (h header) put(b []byte, position int64) {
	copy(b, frameMagic)
	binary.LittleEndian.PutUint64(b[4:], h.serial)
	copy(b[12:], h.stream[:])
	b[28], b[29], b[30], b[31] = byte(h.lane), byte(h.width), 0, 0
	binary.LittleEndian.PutUint32(b[32:], uint32(h.length))
	binary.LittleEndian.PutUint64(b[36:], uint64(h.offset))
	binary.LittleEndian.PutUint64(b[44:], uint64(h.total))
	binary.LittleEndian.PutUint32(b[52:], h.sum)
	binary.LittleEndian.PutUint32(b[56:], headerSum(b, position))
}

func decodeHeader(b []byte, position int64) (h header, ok bool) {
	if len(b) < headerSize || string(b[:4]) != frameMagic || binary.LittleEndian.Uint32(b[56:]) != headerSum(b, position) {
		return h, false
	}
	h = header{
		serial: binary.LittleEndian.Uint64(b[4:]),
		stream: StreamID(b[12:28]),
		lane:   int(b[28]),
		width:  int(b[29]),
		length: int64(binary.LittleEndian.Uint32(b[32:])),
		offset: int64(binary.LittleEndian.Uint64(b[36:])),
		total:  int64(binary.LittleEndian.Uint64(b[44:])),
		sum:    binary.LittleEndian.Uint32(b[52:]),
	}
	ok = h.lane < h.width && h.width <= MaxWidth && 0 <= h.offset && h.offset < h.total && h.total <= maxStream &&
		0 < h.length && h.offset%blockSize+h.length <= blockSize &&
		streamOffset(h.width, h.lane, h.offset)+h.length <= h.total
	return h, ok
}
