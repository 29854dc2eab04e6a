package mpiio

import (
	"errors"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/layout/datarep"
	"github.com/collio/collio/internal/layout/datatype"
)

// Representation is a program's own form of data in files. Its functions may
// be called from several goroutines at once.
type Representation struct {
	// Size returns the bytes that one element of a basic type takes in the file.
	Size func(basic chunkmap.Type) (int64, error)
	// Encode converts src to the file's form in dst, and Decode converts back.
	// Both slices are packed arrays of the same number of elements.
	Encode, Decode func(dst, src []byte, basic chunkmap.Type) error
}

// RegisterRepresentation makes r known to this process under a name that views
// can use. Goroutine ranks share a process, so call it once, before they start.
func RegisterRepresentation(name string, r Representation) error {
	const op = "RegisterRepresentation"
	if r.Size == nil || r.Encode == nil || r.Decode == nil {
		return newError(op, "", fault.Here, fault.New(ErrArgument, "representation %.200q lacks one of its three functions", name))
	}
	public := func(d *datatype.Def) chunkmap.Type { return chunkmap.Type(datatype.HandleOf(d)) }
	err := datarep.Register(datarep.Custom(name,
		func(d *datatype.Def) (int64, error) { return r.Size(public(d)) },
		func(dst, src []byte, d *datatype.Def) error { return r.Encode(dst, src, public(d)) },
		func(dst, src []byte, d *datatype.Def) error { return r.Decode(dst, src, public(d)) }))
	switch {
	case err == nil:
		return nil
	case errors.Is(err, datarep.ErrDuplicate):
		return newError(op, "", fault.Here, fault.New(ErrDuplicateRepresentation, "%w", err))
	}
	return newError(op, "", fault.Here, fault.New(ErrArgument, "%w", err))
}

// maxConverted bounds the file's form of one call's data, which is held in memory.
const maxConverted = 64 << 30

// converter holds one call's data in the file's representation.
type converter struct {
	rep    datarep.Rep
	buffer Buffer
	write  bool
	size   int64
	data   []byte
}

func (c *converter) Begin() ([]byte, error) {
	b := &c.buffer
	if c.data = make([]byte, c.size); c.write && c.size > 0 {
		if err := c.rep.Encode(c.data, b.bytes, b.origin, b.count, b.def); err != nil {
			return nil, fault.New(ErrConversion, "%w", err)
		}
	}
	return c.data, nil
}

func (c *converter) End(moved int64) (int64, error) {
	b, data := &c.buffer, c.data[:moved]
	c.data = nil
	switch {
	case moved == 0:
		return 0, nil
	case c.write:
		return b.count * b.def.Size(), nil
	}
	n, err := c.rep.Decode(b.bytes, b.origin, b.count, b.def, data)
	if err != nil {
		return 0, fault.New(ErrConversion, "%w", err)
	}
	return n, nil
}
