package npyfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Load returns the header of a file of the given size, undecoded: its length is
// the offset of the data. It checks that the file holds the whole array, and
// trusts no stated length before then. read fills p from an offset, or fails.
func Load(size int64, read func(p []byte, offset int64) error) ([]byte, error) {
	raw := make([]byte, min(size, int64(preambleSize(2))))
	if err := read(raw, 0); err != nil {
		return nil, err
	}
	length, err := headerLength(raw, size)
	if err != nil {
		return nil, err
	}
	raw = make([]byte, length)
	if err := read(raw, 0); err != nil {
		return nil, err
	}
	h, err := decode(raw)
	if err != nil {
		return nil, err
	}
	data, err := h.DataSize()
	if err != nil {
		return nil, fmt.Errorf("%w, and the file has %d", err, size)
	}
	if length+data > size {
		return nil, fmt.Errorf("the file is cut short: shape %s of %d-byte elements needs %d bytes with its header, and the file has %d",
			FormatShape(h.Shape), h.Dtype.Size, length+data, size)
	}
	return raw, nil
}

// Decode interprets a header from Load or Encode.
func Decode(raw []byte) (Header, error) {
	h, err := decode(raw)
	if err == nil {
		_, err = h.DataSize()
	}
	return h, err
}

// lookalikes are the files that are most often mistaken for .npy.
var lookalikes = []struct{ start, advice string }{
	{"PK\x03\x04", "a zip archive, such as .npz; unzip it and name one of the arrays inside"},
	{"\x1f\x8b", "compressed with gzip; decompress it first"},
	{"\x89HDF", "an HDF5 file"},
	{"\x80\x02", pickleAdvice}, {"\x80\x03", pickleAdvice}, {"\x80\x04", pickleAdvice}, {"\x80\x05", pickleAdvice},
}

const pickleAdvice = "a Python pickle; load it in Python and write it with numpy.save"

// headerLength returns the offset of the data, given the start of the file.
func headerLength(start []byte, size int64) (int64, error) {
	if size == 0 {
		return 0, errors.New("not a .npy file: it is empty")
	}
	if !strings.HasPrefix(magic, string(start[:min(len(start), len(magic))])) {
		for _, l := range lookalikes {
			if bytes.HasPrefix(start, []byte(l.start)) {
				return 0, errors.New("not a .npy file: it is " + l.advice)
			}
		}
		return 0, errors.New(`not a .npy file: it does not begin with "\x93NUMPY"`)
	}
	version := byte(1)
	if len(start) >= len(magic)+2 {
		version = start[len(magic)]
		if minor := start[len(magic)+1]; version < 1 || version > 3 || minor != 0 {
			return 0, fmt.Errorf(".npy format %d.%d is unknown: only 1.0, 2.0 and 3.0 can be read", version, minor)
		}
	}
	length := int64(preambleSize(version))
	if int64(len(start)) < length {
		return 0, fmt.Errorf("the file is cut short: a header needs more than %d bytes, and the file has %d", length, size)
	}
	var field [4]byte
	copy(field[:], start[len(magic)+2:length])
	length += int64(binary.LittleEndian.Uint32(field[:]))
	switch {
	case length > size:
		return 0, fmt.Errorf("the file is cut short: its header alone needs %d bytes, and the file has %d", length, size)
	case length > MaxHeader:
		return 0, fmt.Errorf("the header is %d bytes long, and the limit is %d", length, MaxHeader)
	}
	return length, nil
}

func decode(raw []byte) (Header, error) {
	length, err := headerLength(raw, int64(len(raw)))
	if err != nil {
		return Header{}, err
	}
	version := raw[len(magic)]
	text := raw[preambleSize(version):length]
	if version < 3 {
		text, err = charmap.ISO8859_1.NewDecoder().Bytes(text)
	} else if !utf8.Valid(text) {
		err = errors.New("format 3.0 must be UTF-8")
	}
	var h Header
	if err == nil {
		h, err = parseDictionary(string(text))
	}
	if err != nil && !errors.Is(err, ErrPickled) {
		err = fmt.Errorf("bad .npy header: %w", err)
	}
	return h, err
}

func parseDictionary(text string) (h Header, err error) {
	dict, err := parseLiteral(text)
	if err != nil {
		return h, err
	}
	if dict.kind != dictLiteral {
		return h, fmt.Errorf("%s is not a dictionary", dict.brief())
	}
	values := map[string]*literal{"descr": nil, "fortran_order": nil, "shape": nil}
	for i := 0; i < len(dict.items); i += 2 {
		key, known := dict.items[i], false
		if key.kind == stringLiteral {
			_, known = values[key.content()]
		}
		if !known {
			return h, fmt.Errorf("unknown key %s", key.brief())
		}
		values[key.content()] = &dict.items[i+1]
	}
	for _, key := range []string{"descr", "fortran_order", "shape"} {
		if values[key] == nil {
			return h, fmt.Errorf("the key '%s' is missing", key)
		}
	}
	order := values["fortran_order"]
	if h.Fortran = order.text == "True"; !h.Fortran && order.text != "False" {
		return h, fmt.Errorf("fortran_order is %s, not True or False", order.brief())
	}
	if h.Shape, err = parseShape(*values["shape"]); err != nil {
		return h, err
	}
	h.Dtype, err = parseDtype(*values["descr"])
	return h, err
}

func parseShape(l literal) ([]int64, error) {
	if l.kind != tupleLiteral {
		return nil, fmt.Errorf("shape %s is not a tuple, such as (184,)", l.brief())
	}
	if len(l.items) > MaxAxes {
		return nil, fmt.Errorf("the shape has %d axes, and NumPy allows %d", len(l.items), MaxAxes)
	}
	shape := make([]int64, len(l.items))
	for i, item := range l.items {
		n, err := strconv.ParseInt(item.text, 10, 64)
		switch {
		case n < 0:
			return nil, fmt.Errorf("shape %s has a negative length", l.brief())
		case errors.Is(err, strconv.ErrRange):
			return nil, fmt.Errorf("shape %s overflows: a length can be at most 2^63-1", l.brief())
		case err != nil:
			return nil, fmt.Errorf("shape %s has a length that is not an integer", l.brief())
		}
		shape[i] = n
	}
	return shape, nil
}
