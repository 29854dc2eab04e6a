package datarep

import (
	"fmt"

	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/internal/layout/datatype"
)

// transfer is a checked request to convert whole elements.
type transfer struct {
	memory   chunk.Span
	file     []byte
	elements int64
	layout   *datatype.Def
}

// planDecode cuts the items and the file to the whole elements that both have.
func planDecode(r Rep, mem []byte, origin, count int64, d *datatype.Def, file []byte) (transfer, error) {
	span, err := d.Items(int64(len(mem)), origin, count)
	if err != nil {
		return transfer{}, err
	}
	layout, err := r.Layout(d)
	if err != nil {
		return transfer{}, err
	}
	n := min(d.Elements(span.Len()), layout.Elements(int64(len(file))))
	return transfer{span.Slice(0, d.ElementBytes(n)), file[:layout.ElementBytes(n)], n, layout}, nil
}

// planEncode is planDecode for a file that must have room for every item.
func planEncode(r Rep, file, mem []byte, origin, count int64, d *datatype.Def) (transfer, error) {
	t, err := planDecode(r, mem, origin, count, d, file)
	if err == nil && t.memory.Len() != count*d.Size() {
		err = fmt.Errorf("%w: %d bytes cannot hold %d items of %d bytes each in %s",
			datatype.ErrInvalid, len(file), count, t.layout.Size(), r.Name())
	}
	return t, err
}

func (t transfer) pack(mem []byte) {
	chunk.Copy(t.file, chunk.Contiguous(0, int64(len(t.file))), mem, t.memory)
}

func (t transfer) unpack(mem []byte) {
	chunk.Copy(mem, t.memory, t.file, chunk.Contiguous(0, int64(len(t.file))))
}

// native is a representation that copies bytes as they are.
type native string

func (r native) Name() string { return string(r) }
func (native) Native() bool   { return true }

func (native) Layout(d *datatype.Def) (*datatype.Def, error) { return d, nil }

func (r native) Encode(file, mem []byte, origin, count int64, d *datatype.Def) error {
	t, err := planEncode(r, file, mem, origin, count, d)
	if err == nil {
		t.pack(mem)
	}
	return err
}

func (r native) Decode(mem []byte, origin, count int64, d *datatype.Def, file []byte) (int64, error) {
	t, err := planDecode(r, mem, origin, count, d, file)
	if err != nil {
		return 0, err
	}
	t.unpack(mem)
	return t.memory.Len(), nil
}

// scaled is the part that all converting representations share.
type scaled struct {
	name  string
	scale *datatype.Scale
}

func newScaled(name string, size func(*datatype.Def) (int64, error)) scaled {
	return scaled{name, datatype.NewScale(func(basic *datatype.Def) (int64, error) {
		n, err := size(basic)
		if err == nil && n < 1 {
			err = fmt.Errorf("it is given as %d, and must be positive", n)
		}
		if err != nil {
			return 0, fmt.Errorf("%w: size of %v in %s: %w", ErrConversion, basic, name, err)
		}
		return n, nil
	})}
}

func (r *scaled) Name() string { return r.name }
func (*scaled) Native() bool   { return false }

func (r *scaled) Layout(d *datatype.Def) (*datatype.Def, error) { return r.scale.Layout(d) }

func (r *scaled) encodeError(d *datatype.Def, err error) error {
	return fmt.Errorf("%w: %v to %s: %w", ErrConversion, d, r.name, err)
}

func (r *scaled) decodeError(d *datatype.Def, err error) error {
	return fmt.Errorf("%w: %v from %s: %w", ErrConversion, d, r.name, err)
}
