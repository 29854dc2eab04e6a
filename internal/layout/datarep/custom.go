package datarep

import (
	"sync"

	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/internal/layout/datatype"
)

// stageSize keeps scattered elements in cache between their copy and their
// conversion. It must hold the largest basic type.
const stageSize = 32 << 10

var stages = sync.Pool{New: func() any { return new([stageSize]byte) }}

// Custom builds a representation from functions on basic types. size gives the
// size of one in the file. encode and decode convert src into dst, which are
// packed arrays of the same number of elements; they must not keep either, nor
// change src.
func Custom(name string, size func(basic *datatype.Def) (int64, error), encode, decode func(dst, src []byte, basic *datatype.Def) error) Rep {
	return &elementwise{newScaled(name, size), encode, decode}
}

type elementwise struct {
	scaled
	encode, decode func(dst, src []byte, basic *datatype.Def) error
}

func (r *elementwise) Encode(file, mem []byte, origin, count int64, d *datatype.Def) error {
	t, err := planEncode(r, file, mem, origin, count, d)
	if err != nil {
		return err
	}
	return r.convert(t, d, count, &window{mem: mem, span: t.memory})
}

func (r *elementwise) Decode(mem []byte, origin, count int64, d *datatype.Def, file []byte) (int64, error) {
	t, err := planDecode(r, mem, origin, count, d, file)
	if err == nil {
		err = r.convert(t, d, count, &window{mem: mem, span: t.memory, filling: true})
	}
	if err != nil {
		return 0, err
	}
	return t.memory.Len(), nil
}

// convert walks the file and the memory together, a group of elements at a time.
func (r *elementwise) convert(t transfer, d *datatype.Def, count int64, w *window) error {
	if t.elements == 0 {
		return nil
	}
	w.open()
	defer w.close()
	file, left := t.file, t.elements
	for basic, n := range d.Groups(count) {
		layout, err := r.Layout(basic)
		if err != nil {
			return err
		}
		n = min(n, left)
		left -= n
		for n > 0 {
			values, taken := w.next(basic.Size(), n)
			end := taken * layout.Size()
			if w.filling {
				if err := r.decode(values, file[:end:end], basic); err != nil {
					w.used -= int64(len(values)) // they hold nothing worth delivering
					return r.decodeError(basic, err)
				}
			} else if err := r.encode(file[:end:end], values, basic); err != nil {
				return r.encodeError(basic, err)
			}
			file, n = file[end:], n-taken
		}
		if left == 0 {
			break
		}
	}
	return nil
}

// window presents a span of memory as packed elements: in place if the span is
// one run, and otherwise through a stage.
type window struct {
	mem     []byte
	span    chunk.Span
	filling bool // data flows into mem

	stage  *[stageSize]byte
	packed []byte // data bytes of the span, from start
	start  int64
	used   int64 // how much of packed has been handed out
}

func (w *window) open() {
	if offset, ok := w.span.Dense(); ok {
		w.packed = w.mem[offset : offset+w.span.Len()]
	} else {
		w.stage = stages.Get().(*[stageSize]byte)
	}
}

// next returns between 1 and n further elements of the given size.
func (w *window) next(size, n int64) (values []byte, taken int64) {
	if int64(len(w.packed))-w.used < size {
		w.flush()
		length := min(stageSize, w.span.Len()-w.start)
		w.packed = w.stage[:length]
		if !w.filling {
			chunk.Copy(w.packed, chunk.Contiguous(0, length), w.mem, w.span.Slice(w.start, w.start+length))
		}
	}
	if room := int64(len(w.packed)) - w.used; n*size > room {
		n = room / size
	}
	from := w.used
	w.used += n * size
	return w.packed[from:w.used:w.used], n
}

func (w *window) flush() {
	if w.filling && w.used > 0 {
		chunk.Copy(w.mem, w.span.Slice(w.start, w.start+w.used), w.packed, chunk.Contiguous(0, w.used))
	}
	w.start, w.used = w.start+w.used, 0
}

func (w *window) close() {
	if w.stage != nil {
		w.flush()
		stages.Put(w.stage)
	}
}
