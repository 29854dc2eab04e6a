package service

import (
	"encoding/binary"
	"reflect"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/hints"
)

// Between processes a message is its exported fields in order. Numbers and
// lengths are varints, and a pointer is a list of at most one. All ranks run the
// same program, so nothing names a field.

var (
	errorType, hintsType = reflect.TypeFor[error](), reflect.TypeFor[hints.Set]()

	// ErrDamaged is the error of a message that makes no sense.
	ErrDamaged = fault.New(fault.Other, "damaged message between ranks; do all run the same version of Collio?")
)

func encode(message any) []byte {
	return appendValue(make([]byte, 0, 64), reflect.ValueOf(message).Elem())
}

func appendValue(b []byte, v reflect.Value) []byte {
	text := func(s []byte) []byte { return append(binary.AppendVarint(b, int64(len(s))), s...) }
	switch kind := v.Kind(); {
	case v.Type() == errorType:
		err, _ := v.Interface().(error)
		return text(fault.Encode(fault.Here, err))
	case v.Type() == hintsType:
		encoded, _ := v.Interface().(hints.Set).AppendBinary(nil) // never fails
		return text(encoded)
	case v.CanInt():
		return binary.AppendVarint(b, v.Int())
	case v.CanUint():
		return binary.AppendVarint(b, int64(v.Uint()))
	case kind == reflect.Bool && v.Bool():
		return binary.AppendVarint(b, 1)
	case kind == reflect.String:
		return text([]byte(v.String()))
	case kind == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8:
		return text(v.Bytes())
	case kind == reflect.Slice || kind == reflect.Array:
		b = binary.AppendVarint(b, int64(v.Len()))
		for i := range v.Len() {
			b = appendValue(b, v.Index(i))
		}
		return b
	case kind == reflect.Pointer && !v.IsNil():
		return appendValue(binary.AppendVarint(b, 1), v.Elem())
	case kind == reflect.Struct:
		for i := range v.NumField() {
			if f := v.Field(i); f.CanInterface() {
				b = appendValue(b, f)
			}
		}
		return b
	}
	return append(b, 0) // false, nil, or an interface, which cannot travel
}

// decode fills a message, whose bytes then share b's memory.
func decode(b []byte, message any) error {
	d := decoder{rest: b}
	if d.value(reflect.ValueOf(message).Elem()); d.bad || len(d.rest) > 0 {
		return ErrDamaged
	}
	return nil
}

type decoder struct {
	rest []byte
	bad  bool
}

func (d *decoder) value(v reflect.Value) {
	if v.Kind() == reflect.Struct && v.Type() != hintsType {
		for i := range v.NumField() {
			if f := v.Field(i); f.CanSet() {
				d.value(f)
			}
		}
		return
	}
	n, used := binary.Varint(d.rest)
	d.rest, d.bad = d.rest[max(used, 0):], d.bad || used <= 0
	text := func() (s []byte) {
		s, d.rest = d.rest[:n:n], d.rest[n:]
		return s
	}
	switch kind := v.Kind(); {
	case v.CanInt():
		v.SetInt(n)
	case v.CanUint():
		v.SetUint(uint64(n))
	case kind == reflect.Bool:
		v.SetBool(n != 0)
	case d.bad || n < 0 || n > int64(len(d.rest)) || kind == reflect.Array && int(n) != v.Len(): // nothing takes less than a byte
		d.bad = true
	case v.Type() == hintsType:
		set, err := hints.Decode(text())
		v.Set(reflect.ValueOf(set))
		d.bad = err != nil
	case n == 0:
	case v.Type() == errorType:
		if err := fault.Decode(text()); err != nil {
			v.Set(reflect.ValueOf(err))
		}
	case kind == reflect.String:
		v.SetString(string(text()))
	case kind == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8:
		v.SetBytes(text())
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		d.value(v.Elem())
	case kind == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), int(n), int(n)))
		fallthrough
	case kind == reflect.Array:
		for i := range int(n) {
			d.value(v.Index(i))
		}
	}
}
