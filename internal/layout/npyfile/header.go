// Package npyfile reads and writes the header of NumPy's .npy format, versions
// 1.0 to 3.0: a magic string, a version, a length, and a Python dictionary that
// gives the dtype, the memory order and the shape. The elements follow it.
package npyfile

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/charmap"
)

const (
	// MaxAxes is the most axes that NumPy 2 allows.
	MaxAxes = 64
	// MaxHeader is the longest header accepted: room for about 100,000 fields.
	MaxHeader = 4 << 20

	magic     = "\x93NUMPY"
	alignment = 64
	// growthDigits is the room that NumPy leaves for the length of the slowest
	// axis, so that an array can be appended to without moving its data.
	growthDigits = 21
)

// Header describes an array.
type Header struct {
	Dtype Dtype
	// Fortran means that the first axis varies fastest, and not the last.
	Fortran bool
	Shape   []int64
}

// DataSize returns the length of the array's data in bytes. It fails if the
// header is not one that NumPy could load, or a file could not be so long.
func (h Header) DataSize() (int64, error) {
	if len(h.Shape) > MaxAxes {
		return 0, fmt.Errorf("the array has %d axes, and NumPy allows %d", len(h.Shape), MaxAxes)
	}
	size, ok := byteCount(h.Shape, h.Dtype.Size)
	if !ok || size > math.MaxInt64-2*MaxHeader {
		exact := big.NewInt(max(h.Dtype.Size, 1))
		for _, n := range h.Shape {
			exact.Mul(exact, big.NewInt(max(n, 1)))
		}
		return 0, fmt.Errorf("shape %s of %d-byte elements overflows: it spans %s bytes",
			FormatShape(h.Shape), h.Dtype.Size, Abbreviate(exact.String()))
	}
	return size, nil
}

// byteCount multiplies size by the lengths. Like NumPy it refuses an overflow
// even beside a zero, so that every stride of an accepted array fits.
func byteCount(shape []int64, size int64) (total int64, ok bool) {
	total = max(size, 1)
	for _, n := range shape {
		if n < 0 || n > math.MaxInt64/total {
			return 0, false
		}
		total *= max(n, 1)
	}
	if size == 0 || slices.Contains(shape, 0) {
		return 0, true
	}
	return total, true
}

// Strides returns the distance in bytes between neighbours along each axis.
func (h Header) Strides() []int64 {
	strides, step := make([]int64, len(h.Shape)), h.Dtype.Size
	for _, axis := range FastestFirst(len(h.Shape), h.Fortran) {
		strides[axis] = step
		step *= h.Shape[axis]
	}
	return strides
}

// SlowestFirst returns the lengths of the axes, from the one that varies slowest.
func (h Header) SlowestFirst() []int64 {
	shape := slices.Clone(h.Shape)
	if h.Fortran {
		slices.Reverse(shape)
	}
	return shape
}

// FastestFirst lists the axes of an array, from the one that varies fastest.
func FastestFirst(axes int, fortran bool) []int {
	order := make([]int, axes)
	for i := range order {
		order[i] = i
	}
	if !fortran {
		slices.Reverse(order)
	}
	return order
}

// FormatShape spells a shape as Python does: (), (184,) or (10, 4).
func FormatShape[T int | int64](shape []T) string {
	l := literal{kind: tupleLiteral}
	for _, n := range shape {
		l.items = append(l.items, literal{text: strconv.FormatInt(int64(n), 10)})
	}
	return l.String()
}

// Encode returns the bytes that numpy.save puts before such an array's data: the
// lowest version that can hold the header, padded to a multiple of 64 bytes.
func (h Header) Encode() []byte {
	order, slowest := "False", 0
	if h.Fortran && h.orderMatters() {
		order, slowest = "True", len(h.Shape)-1
	}
	text := fmt.Sprintf("{'descr': %s, 'fortran_order': %s, 'shape': %s, }", h.Dtype.Descr, order, FormatShape(h.Shape))
	if len(h.Shape) > 0 {
		text += strings.Repeat(" ", growthDigits-len(strconv.FormatInt(h.Shape[slowest], 10)))
	}
	latin1, err := charmap.ISO8859_1.NewEncoder().String(text)
	if err != nil {
		return frame(3, text)
	}
	if b := frame(1, latin1); len(b)-preambleSize(1) <= math.MaxUint16 {
		return b
	}
	return frame(2, latin1)
}

// orderMatters reports whether the two memory orders differ for this shape.
func (h Header) orderMatters() bool {
	long := 0
	for _, n := range h.Shape {
		if n == 0 {
			return false
		}
		if n > 1 {
			long++
		}
	}
	return long > 1
}

// preambleSize is the length of the magic string, the version and the length.
func preambleSize(version byte) int {
	if version == 1 {
		return len(magic) + 2 + 2
	}
	return len(magic) + 2 + 4
}

func frame(version byte, text string) []byte {
	preamble := preambleSize(version)
	text += strings.Repeat(" ", alignment-(preamble+len(text)+1)%alignment) + "\n"
	b := binary.LittleEndian.AppendUint32(append([]byte(magic), version, 0), uint32(len(text)))
	return append(b[:preamble], text...)
}
