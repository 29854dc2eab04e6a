package datarep

import (
	"encoding/binary"
	"errors"
)

// The x87's extended format and IEEE binary128 share a sign bit and a 15-bit
// exponent. The first has an explicit integer bit and 63 bits of fraction; the
// second has 112 bits of fraction.
const (
	extendedSize = 10
	quadSize     = 16

	integerBit  = 1 << 63
	quietBit    = 1 << 62
	maxExponent = 0x7fff
	extraBits   = 112 - 63
)

var errTooLarge = errors.New("a value rounds past the largest long double; read it as a 16-byte real")

// extendedToQuad is exact.
func extendedToQuad(dst, src []byte) {
	mantissa, head := binary.LittleEndian.Uint64(src), binary.LittleEndian.Uint16(src[8:])
	switch exponent := head & maxExponent; {
	case exponent == 0 && mantissa&integerBit != 0:
		head++ // a pseudo-denormal has the value of the smallest exponent
	case exponent != 0 && mantissa&integerBit == 0:
		head, mantissa = head|maxExponent, quietBit // the x87 takes an unnormal as not a number
	}
	fraction := mantissa &^ integerBit
	binary.BigEndian.PutUint64(dst, uint64(head)<<48|fraction>>(64-extraBits))
	binary.BigEndian.PutUint64(dst[8:], fraction<<extraBits)
}

// quadToExtended rounds to nearest, ties to even, and zeroes the padding.
func quadToExtended(dst, src []byte) error {
	hi, lo := binary.BigEndian.Uint64(src), binary.BigEndian.Uint64(src[8:])
	head := uint16(hi >> 48)
	fraction, rest := hi<<16>>1|lo>>extraBits, lo&(1<<extraBits-1)
	const half = 1 << (extraBits - 1)
	switch {
	case head&maxExponent == maxExponent:
		if fraction == 0 && rest != 0 {
			fraction = quietBit // must not become an infinity
		}
	case rest > half || rest == half && fraction&1 != 0:
		if fraction++; fraction == integerBit {
			fraction = 0
			if head++; head&maxExponent == maxExponent {
				return errTooLarge
			}
		}
	}
	if head&maxExponent != 0 {
		fraction |= integerBit
	}
	binary.LittleEndian.PutUint64(dst, fraction)
	binary.LittleEndian.PutUint16(dst[8:], head)
	clear(dst[extendedSize:])
	return nil
}
