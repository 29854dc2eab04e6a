package datarep

import (
	"encoding/binary"
	"fmt"
	"math/big"
	"slices"

	"github.com/collio/collio/internal/layout/datatype"
)

// external32 (MPI 4, section 14.5.2) is big-endian two's complement and IEEE 754,
// with a fixed size for each basic type and no alignment.

var littleEndian = binary.NativeEndian.Uint16([]byte{1, 0}) == 1

// maxScalar is the size of the widest number.
const maxScalar = 16

// scalars returns the sizes of one number of a basic type, in memory and in the
// file. A complex element is two numbers.
func scalars(basic *datatype.Def) (inMemory, inFile int) {
	inMemory, inFile = int(basic.Size()), int(basic.External())
	if k := basic.Kind(); k == datatype.Complex || k == datatype.ExtendedComplex {
		return inMemory / 2, inFile / 2
	}
	return inMemory, inFile
}

func externalSize(basic *datatype.Def) (int64, error) {
	inMemory, inFile := scalars(basic)
	ok := min(inMemory, inFile) > 0 && max(inMemory, inFile) <= maxScalar
	switch basic.Kind() {
	case datatype.Raw:
		ok = inMemory == inFile
	case datatype.Float, datatype.Complex:
		ok = ok && inMemory == inFile
	case datatype.Extended, datatype.ExtendedComplex:
		ok = ok && inMemory >= extendedSize && inFile == quadSize
	}
	if !ok {
		return 0, fmt.Errorf("its %d bytes in memory have no conversion to the standard's %d; use another type", basic.Size(), basic.External())
	}
	return basic.External(), nil
}

func toExternal(dst, src []byte, basic *datatype.Def) error {
	inMemory, inFile := scalars(basic)
	switch kind := basic.Kind(); {
	case kind == datatype.Raw:
		copy(dst, src)
	case kind == datatype.Logical:
		truth(dst, inFile, false, src, inMemory)
	case kind == datatype.Extended || kind == datatype.ExtendedComplex:
		for ; len(src) > 0; dst, src = dst[inFile:], src[inMemory:] {
			extendedToQuad(dst[:inFile], src[:inMemory])
		}
	case inMemory == inFile:
		swap(dst, src, inFile)
	case inMemory == 8 && inFile == 4:
		return narrowLongs(dst, src, kind == datatype.Signed)
	default:
		return resize(dst, inFile, false, src, inMemory, littleEndian, kind == datatype.Signed)
	}
	return nil
}

func fromExternal(dst, src []byte, basic *datatype.Def) error {
	inMemory, inFile := scalars(basic)
	switch kind := basic.Kind(); {
	case kind == datatype.Raw:
		copy(dst, src)
	case kind == datatype.Logical:
		truth(dst, inMemory, littleEndian, src, inFile)
	case kind == datatype.Extended || kind == datatype.ExtendedComplex:
		for ; len(src) > 0; dst, src = dst[inMemory:], src[inFile:] {
			if err := quadToExtended(dst[:inMemory], src[:inFile]); err != nil {
				return err
			}
		}
	case inMemory == inFile:
		swap(dst, src, inFile)
	case inMemory == 8 && inFile == 4:
		widenLongs(dst, src, kind == datatype.Signed)
	default:
		return resize(dst, inMemory, littleEndian, src, inFile, false, kind == datatype.Signed)
	}
	return nil
}

// swap copies numbers of the given size between big-endian and native order.
func swap(dst, src []byte, size int) {
	if size == 1 || !littleEndian {
		copy(dst, src)
		return
	}
	le, be := binary.LittleEndian, binary.BigEndian
	switch size {
	case 2:
		const low = 0x00ff00ff00ff00ff
		for ; len(src) >= 8 && len(dst) >= 8; dst, src = dst[8:], src[8:] {
			v := le.Uint64(src)
			le.PutUint64(dst, v&low<<8|v>>8&low)
		}
	case 4:
		for ; len(src) >= 16 && len(dst) >= 16; dst, src = dst[16:], src[16:] {
			be.PutUint32(dst, le.Uint32(src))
			be.PutUint32(dst[4:], le.Uint32(src[4:]))
			be.PutUint32(dst[8:], le.Uint32(src[8:]))
			be.PutUint32(dst[12:], le.Uint32(src[12:]))
		}
		for ; len(src) >= 4 && len(dst) >= 4; dst, src = dst[4:], src[4:] {
			be.PutUint32(dst, le.Uint32(src))
		}
	case 8:
		for ; len(src) >= 32 && len(dst) >= 32; dst, src = dst[32:], src[32:] {
			be.PutUint64(dst, le.Uint64(src))
			be.PutUint64(dst[8:], le.Uint64(src[8:]))
			be.PutUint64(dst[16:], le.Uint64(src[16:]))
			be.PutUint64(dst[24:], le.Uint64(src[24:]))
		}
		for ; len(src) >= 8 && len(dst) >= 8; dst, src = dst[8:], src[8:] {
			be.PutUint64(dst, le.Uint64(src))
		}
	}
	for ; len(src) > 0; dst, src = dst[size:], src[size:] {
		for i, b := range src[:size] {
			dst[size-1-i] = b
		}
	}
}

// truth writes 1 for each value that is not zero. A Go bool, a C _Bool and a
// gfortran LOGICAL may hold nothing else, while a file may.
func truth(dst []byte, dstSize int, dstLittle bool, src []byte, srcSize int) {
	clear(dst)
	lowest := dstSize - 1
	if dstLittle {
		lowest = 0
	}
	for ; len(src) > 0; dst, src = dst[dstSize:], src[srcSize:] {
		var set byte
		for _, b := range src[:srcSize] {
			set |= b
		}
		dst[lowest] = min(set, 1)
	}
}

// longBias shifts the range of a 32-bit integer onto [0, 2^32).
func longBias(signed bool) uint64 {
	if signed {
		return 1 << 31
	}
	return 0
}

// narrowLongs is resize for C's long, the one common type that changes width.
func narrowLongs(dst, src []byte, signed bool) error {
	bias := longBias(signed)
	for ; len(src) >= 8 && len(dst) >= 4; dst, src = dst[4:], src[8:] {
		v := binary.NativeEndian.Uint64(src)
		if (v+bias)>>32 != 0 {
			return resize(dst, 4, false, src, 8, littleEndian, signed)
		}
		binary.BigEndian.PutUint32(dst, uint32(v))
	}
	return nil
}

func widenLongs(dst, src []byte, signed bool) {
	bias := longBias(signed)
	for ; len(src) >= 4 && len(dst) >= 8; dst, src = dst[8:], src[4:] {
		binary.NativeEndian.PutUint64(dst, (uint64(binary.BigEndian.Uint32(src))^bias)-bias)
	}
}

// resize converts integers to another width and byte order, and refuses one
// whose value would change.
func resize(dst []byte, dstSize int, dstLittle bool, src []byte, srcSize int, srcLittle, signed bool) error {
	for ; len(src) > 0; dst, src = dst[dstSize:], src[srcSize:] {
		var wide [maxScalar]byte // big-endian
		value := wide[maxScalar-srcSize:]
		copy(value, src)
		if srcLittle {
			slices.Reverse(value)
		}
		var fill byte
		if signed && value[0] >= 0x80 {
			fill = 0xff
		}
		kept := maxScalar - dstSize
		for i := kept; i < maxScalar-srcSize; i++ {
			wide[i] = fill
		}
		fits := !signed || (wide[kept]^fill) < 0x80
		for i := maxScalar - srcSize; i < kept; i++ {
			fits = fits && wide[i] == fill
		}
		if !fits {
			return tooWide(slices.Clone(value), fill != 0, dstSize)
		}
		copy(dst, wide[kept:])
		if dstLittle {
			slices.Reverse(dst[:dstSize])
		}
	}
	return nil
}

func tooWide(bigEndian []byte, negative bool, size int) error {
	value := new(big.Int).SetBytes(bigEndian)
	if negative {
		value.Sub(value, new(big.Int).Lsh(big.NewInt(1), uint(8*len(bigEndian))))
	}
	return fmt.Errorf("the value %v does not fit in %d bytes; use a type of fixed width that holds it", value, size)
}
