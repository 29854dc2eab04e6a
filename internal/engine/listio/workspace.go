package listio

import (
	"sync"

	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/storage"
)

// Workspace is the scratch memory of one transfer. Workspaces are pooled, so
// that repeated calls allocate nothing and an idle file holds nothing.
type Workspace struct {
	iod           storage.IOD
	buffer, spare []byte
	cover         chunk.Cover
	patch         patch
	applyPatch    func() error // patch.apply, made once
}

var workspaces = sync.Pool{New: func() any { return new(Workspace) }}

// NewWorkspace returns a workspace, which must be released.
func NewWorkspace() *Workspace { return workspaces.Get().(*Workspace) }

// Release gives w back, without its references to the program's memory.
func (w *Workspace) Release() {
	w.Clear()
	workspaces.Put(w)
}

// Buffer returns n bytes of unspecified content, the same ones on each call.
func (w *Workspace) Buffer(n int64) []byte { return grow(&w.buffer, n) }

func grow(b *[]byte, n int64) []byte {
	if int64(len(*b)) < n {
		*b = make([]byte, max(n, min(2*int64(len(*b)), 1<<20)))
	}
	return (*b)[:n]
}

// Clear empties the workspace's IOD.
func (w *Workspace) Clear() {
	clear(w.iod.Memory)
	w.iod.Memory, w.iod.File = w.iod.Memory[:0], w.iod.File[:0]
}

// IOD returns what has been added since Clear.
func (w *Workspace) IOD() storage.IOD { return w.iod }

// AddMemory appends a piece to the IOD's memory side.
func (w *Workspace) AddMemory(piece []byte) { w.iod.Memory = append(w.iod.Memory, piece) }

// AddExtent appends to the IOD's file side, joining what is adjacent.
func (w *Workspace) AddExtent(offset, length int64) {
	if n := len(w.iod.File); n > 0 && w.iod.File[n-1].Offset+w.iod.File[n-1].Length == offset {
		w.iod.File[n-1].Length += length
		return
	}
	w.iod.File = append(w.iod.File, storage.Extent{Offset: offset, Length: length})
}

// End returns the offset of the first byte of the IOD that a read of moved
// bytes did not reach, if there is one. The IOD's extents ascend.
func (w *Workspace) End(moved int64) (offset int64, short bool) {
	for _, e := range w.iod.File {
		if moved < e.Length {
			return e.Offset + moved, true
		}
		moved -= e.Length
	}
	return 0, false
}

func (w *Workspace) single(piece []byte, offset int64) storage.IOD {
	w.Clear()
	w.AddMemory(piece)
	w.AddExtent(offset, int64(len(piece)))
	return w.iod
}

// listMemory lists up to limit bytes of s's memory, and returns how many it did.
// It stops early once the pieces prove too short to be handed over.
func (w *Workspace) listMemory(s *Share, limit int64) (listed int64) {
	for at, length := range s.Memory.Slice(0, limit).All() {
		w.AddMemory(s.Buffer[at : at+length])
		listed += length
		if n := int64(len(w.iod.Memory)); n == maxList || n >= sampleRuns && listed < minPiece*n {
			break
		}
	}
	return listed
}

// listFile lists up to limit bytes of span, and returns how many it did.
func (w *Workspace) listFile(span chunk.Span, limit int64) (listed int64) {
	if at, dense := span.Dense(); dense {
		w.AddExtent(at, limit)
		return limit
	}
	for at, length := range span.Slice(0, limit).All() {
		w.AddExtent(at, length)
		listed += length
		if len(w.iod.File) == maxList {
			break
		}
	}
	return listed
}

// trimMemory cuts the memory side down to n bytes.
func (w *Workspace) trimMemory(n int64) {
	for i, piece := range w.iod.Memory {
		if n <= int64(len(piece)) {
			w.iod.Memory[i] = piece[:n]
			clear(w.iod.Memory[i+1:])
			w.iod.Memory = w.iod.Memory[:i+1]
			return
		}
		n -= int64(len(piece))
	}
}
