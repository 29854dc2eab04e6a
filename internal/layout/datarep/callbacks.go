package datarep

import (
	"fmt"
	"math"

	"github.com/collio/collio/internal/layout/datatype"
)

// Conversion holds the arguments of an MPI_Datarep_conversion_function.
type Conversion struct {
	Memory   []byte        // userbuf is the address of Memory, plus Origin
	Origin   int64         // may lie outside Memory
	Type     *datatype.Def // as passed to Encode or Decode, so with its tag
	Count    int64         // basic elements to convert; at least 1, and fits a C int
	File     []byte        // exactly those elements, packed
	Position int64         // index of the first among the elements of Type tiled over userbuf
}

// Callbacks builds a representation from the functions of MPI_Register_datarep,
// which see the caller's whole buffer and find the elements in it themselves. A
// nil read or write is MPI_CONVERSION_FN_NULL: bytes move in that direction
// unchanged, which needs sizes in the file to equal those in memory.
func Callbacks(name string, size func(basic *datatype.Def) (int64, error), read, write func(Conversion) error) Rep {
	return &callbacks{newScaled(name, size), read, write, math.MaxInt32}
}

type callbacks struct {
	scaled
	read, write func(Conversion) error
	maxCount    int64
}

func (r *callbacks) Encode(file, mem []byte, origin, count int64, d *datatype.Def) error {
	t, err := planEncode(r, file, mem, origin, count, d)
	if err != nil {
		return err
	}
	if err := r.convert(t, Conversion{Memory: mem, Origin: origin, Type: d}, r.write, t.pack); err != nil {
		return r.encodeError(d, err)
	}
	return nil
}

func (r *callbacks) Decode(mem []byte, origin, count int64, d *datatype.Def, file []byte) (int64, error) {
	t, err := planDecode(r, mem, origin, count, d, file)
	if err != nil {
		return 0, err
	}
	if err := r.convert(t, Conversion{Memory: mem, Origin: origin, Type: d}, r.read, t.unpack); err != nil {
		return 0, r.decodeError(d, err)
	}
	return t.memory.Len(), nil
}

func (r *callbacks) convert(t transfer, c Conversion, call func(Conversion) error, move func(mem []byte)) error {
	if t.elements == 0 {
		return nil
	}
	if call == nil {
		if err := r.sameSizes(c.Type); err != nil {
			return err
		}
		move(c.Memory)
		return nil
	}
	for ; c.Position < t.elements; c.Position += c.Count {
		c.Count = min(t.elements-c.Position, r.maxCount)
		c.File = t.file[t.layout.ElementBytes(c.Position):t.layout.ElementBytes(c.Position+c.Count)]
		if err := call(c); err != nil {
			return err
		}
	}
	return nil
}

func (r *callbacks) sameSizes(d *datatype.Def) error {
	for basic := range d.Groups(1) {
		layout, err := r.Layout(basic)
		if err != nil {
			return err
		}
		if layout.Size() != basic.Size() {
			return fmt.Errorf("%v has %d bytes in memory and %d in the file, so it needs a conversion function", basic, basic.Size(), layout.Size())
		}
	}
	return nil
}
