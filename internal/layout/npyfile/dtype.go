package npyfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// ErrPickled is the error for an array of Python objects.
var ErrPickled = errors.New("the array holds pickled Python objects, which have no fixed size; " +
	"convert it with astype() to numbers or fixed-width strings, and save it again")

// Dtype is the type of an array's elements.
type Dtype struct {
	// Descr is the type as a Python literal, such as '<f8' or [('x', '<i4')].
	Descr string
	// Kind is NumPy's letter for it. Structured types are 'V'.
	Kind byte
	// Size is the length of one element in bytes. It may be 0.
	Size int64
	// Swapped means that a type without fields is not in this machine's byte order.
	Swapped bool
}

// nativeOrder is NumPy's mark for this machine's byte order.
var nativeOrder = string("><"[binary.NativeEndian.Uint16([]byte{1, 0})&1])

// Native returns the numeric type of a kind and size in this machine's byte order.
func Native(kind byte, size int64) Dtype {
	order := nativeOrder
	if size == 1 {
		order = "|"
	}
	return Dtype{Descr: fmt.Sprintf("'%s%c%d'", order, kind, size), Kind: kind, Size: size}
}

// String returns the type as people write it: <f8, or a list of fields.
func (d Dtype) String() string {
	if strings.HasPrefix(d.Descr, "[") {
		return d.Descr
	}
	return literal{text: d.Descr}.content()
}

// parseDtype interprets the value of a header's descr.
func parseDtype(l literal) (Dtype, error) {
	switch l.kind {
	case stringLiteral:
		return parseScalar(l)
	case listLiteral:
		size, err := recordSize(l.items)
		return Dtype{Descr: l.String(), Kind: 'V', Size: size}, err
	}
	return Dtype{}, fmt.Errorf("dtype %s is neither a type string nor a list of fields", l.brief())
}

var (
	scalarPattern = regexp.MustCompile(`^([a-zA-Z])([0-9]+)(\[[0-9]*(?:[YMWDhms]|[munpfaμ]s|generic)\])?$`)

	// numericSizes has the sizes of long double on both 32 and 64-bit machines.
	numericSizes = map[byte][]int64{
		'b': {1}, 'i': {1, 2, 4, 8}, 'u': {1, 2, 4, 8},
		'f': {2, 4, 8, 12, 16}, 'c': {8, 16, 24, 32}, 'm': {8}, 'M': {8},
	}

	// aliases are spellings that NumPy never writes, but reads from other writers.
	// Those whose size depends on the machine, such as "l", are left out.
	aliases = map[string]string{
		"?": "b1", "b": "i1", "B": "u1", "h": "i2", "H": "u2", "i": "i4", "I": "u4", "q": "i8", "Q": "u8",
		"e": "f2", "f": "f4", "d": "f8", "F": "c8", "D": "c16", "c": "S1", "bool": "b1",
		"int8": "i1", "int16": "i2", "int32": "i4", "int64": "i8",
		"uint8": "u1", "uint16": "u2", "uint32": "u4", "uint64": "u8",
		"float16": "f2", "float32": "f4", "float64": "f8", "complex64": "c8", "complex128": "c16",
	}
)

func parseScalar(l literal) (Dtype, error) {
	code, order := l.content(), "="
	if code != "" && strings.ContainsAny(code[:1], "<>|=") {
		order, code = code[:1], code[1:]
	}
	if strings.HasPrefix(code, "O") || code == "object" {
		return Dtype{}, ErrPickled
	}
	if alias, ok := aliases[code]; ok {
		code = alias
	}
	if m := scalarPattern.FindStringSubmatch(code); m != nil {
		kind := m[1][0]
		size, err := strconv.ParseInt(m[2], 10, 64)
		known := slices.Contains(numericSizes[kind], size) || strings.ContainsAny(m[1], "SaUV")
		if known && (m[3] == "" || kind == 'm' || kind == 'M') {
			if err != nil || size > math.MaxInt64/4 {
				return Dtype{}, errHugeElement
			}
			if kind == 'U' {
				size *= 4
			}
			swapped := size > 1 && (order == "<" || order == ">") && order != nativeOrder
			return Dtype{Descr: l.text, Kind: kind, Size: size, Swapped: swapped}, nil
		}
	}
	return Dtype{}, fmt.Errorf("dtype %s is not one of NumPy's fixed-size types", l.brief())
}

var errHugeElement = errors.New("the size of one element overflows 2^63-1 bytes")

// recordSize adds up fields of the form (name, type) or (name, type, shape).
// Padding is a field with no name, and a name with a title is (title, name).
func recordSize(fields []literal) (total int64, err error) {
	names := make(map[string]bool, len(fields))
	for _, f := range fields {
		if !isSequence(f) || len(f.items) < 2 || len(f.items) > 3 {
			return 0, fmt.Errorf("field %s is not (name, type) or (name, type, shape)", f.brief())
		}
		name := f.items[0]
		if name.kind == tupleLiteral && len(name.items) == 2 {
			name = name.items[1]
		}
		if name.kind != stringLiteral {
			return 0, fmt.Errorf("field name %s is not a string", name.brief())
		}
		if names[name.content()] {
			return 0, fmt.Errorf("field %s occurs more than once", name.brief())
		}
		names[name.content()] = name.content() != ""
		size, err := fieldSize(f.items[1], f.items[2:])
		if err != nil {
			return 0, err
		}
		if total += size; total < 0 {
			return 0, errHugeElement
		}
	}
	return total, nil
}

// fieldSize returns the size of a type, or of a subarray of it if shape has an entry.
func fieldSize(typ literal, shape []literal) (size int64, err error) {
	switch {
	case typ.kind == tupleLiteral && len(typ.items) == 2: // a subarray of subarrays
		size, err = fieldSize(typ.items[0], typ.items[1:])
	case typ.kind == listLiteral:
		size, err = recordSize(typ.items)
	default:
		var d Dtype
		d, err = parseDtype(typ)
		size = d.Size
	}
	if err != nil || len(shape) == 0 {
		return size, err
	}
	if isSequence(shape[0]) {
		shape = shape[0].items
	}
	lengths, err := parseShape(literal{kind: tupleLiteral, items: shape})
	if err != nil {
		return 0, err
	}
	size, ok := byteCount(lengths, size)
	if !ok {
		return 0, errHugeElement
	}
	return size, nil
}

func isSequence(l literal) bool { return l.kind == tupleLiteral || l.kind == listLiteral }
