//go:build mpi

package main

/*
#include "collio.h"
static inline int is_type(MPI_Datatype type) { return type && type != MPI_DATATYPE_NULL; }
*/
import "C"

import (
	"runtime/cgo"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/layout/datatype"
)

var (
	// predefined has the named types met so far. Any other type keeps its
	// decoded form as an attribute, which goes when the program frees it.
	predefined typeTable

	// decoding keeps two threads from replacing each other's attribute.
	decoding sync.Mutex
)

// typeOf returns the decoded form of a datatype, tagged with its handle.
func typeOf(handle C.MPI_Datatype) (*datatype.Def, error) {
	if t := predefined.find(handle); t != nil {
		return t, nil
	}
	if C.is_type(handle) == 0 {
		return nil, fault.New(fault.Type, "the datatype is MPI_DATATYPE_NULL")
	}
	if t := recall(handle); t != nil {
		return t, nil
	}
	collectTypes()
	decoding.Lock()
	defer decoding.Unlock()
	t, err := learn(handle, 0)
	if err != nil {
		return nil, fault.New(fault.Type, "%w", err)
	}
	return t, nil
}

func recall(handle C.MPI_Datatype) *datatype.Def {
	if id := C.collio_type_recall(handle); id != 0 {
		return cgo.Handle(id).Value().(*datatype.Def)
	}
	return nil
}

// learn decodes a type unless it is known, and remembers it. The caller holds decoding.
func learn(handle C.MPI_Datatype, depth int) (*datatype.Def, error) {
	if t := predefined.find(handle); t != nil {
		return t, nil
	}
	if t := recall(handle); t != nil {
		return t, nil
	}
	envelope := C.collio_type_envelope(handle)
	t, err := decode(handle, envelope, depth)
	if err != nil {
		return nil, err
	}
	if envelope.combiner != C.MPI_COMBINER_NAMED || !predefined.add(handle, t) {
		C.collio_type_remember(handle, C.uintptr_t(cgo.NewHandle(t)))
	}
	return t, nil
}

// collectTypes lets go of the decoded forms of the types that have been freed.
func collectTypes() {
	decoding.Lock()
	defer decoding.Unlock()
	for id := C.collio_type_forgotten(); id != 0; id = C.collio_type_forgotten() {
		cgo.Handle(id).Delete()
	}
}

func public(t *datatype.Def) chunkmap.Type { return chunkmap.Type(datatype.HandleOf(t)) }

// typeTable is a hash table that is read without a lock, and only grows.
type typeTable struct {
	cells [1 << typeTableBits]atomic.Pointer[typeCell]
	used  int
}

const typeTableBits = 9 // several times the number of named types

type typeCell struct {
	handle C.MPI_Datatype
	def    *datatype.Def
}

// cell returns the cell that has handle, or the empty one where it belongs.
func (t *typeTable) cell(handle C.MPI_Datatype) *atomic.Pointer[typeCell] {
	bits := *(*uint32)(unsafe.Pointer(&handle)) // an int, or half of a pointer
	for i := bits * 0x9e3779b1 >> (32 - typeTableBits); ; i++ {
		cell := &t.cells[i%uint32(len(t.cells))]
		if c := cell.Load(); c == nil || c.handle == handle {
			return cell
		}
	}
}

func (t *typeTable) find(handle C.MPI_Datatype) *datatype.Def {
	if c := t.cell(handle).Load(); c != nil && c.handle == handle {
		return c.def
	}
	return nil
}

// add reports whether there was room. The caller holds decoding.
func (t *typeTable) add(handle C.MPI_Datatype, def *datatype.Def) bool {
	if t.used == len(t.cells)/2 {
		return false
	}
	t.used++
	t.cell(handle).Store(&typeCell{handle, def})
	return true
}
