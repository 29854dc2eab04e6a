// Package datarep converts data between memory and a file's representation:
// native, internal, external32, or one that the program registers.
package datarep

import (
	"errors"
	"fmt"
	"sync"

	"github.com/collio/collio/internal/layout/datatype"
)

// MaxName is the longest name of a representation, in bytes. It is no less than
// MPI_MAX_DATAREP_STRING in Open MPI and MPICH.
const MaxName = 128

var (
	// ErrDuplicate means that a representation of that name exists already.
	ErrDuplicate = errors.New("data representation is already registered")
	// ErrName means that a representation's name is empty or too long.
	ErrName = errors.New("bad name for a data representation")
	// ErrConversion means that a value does not fit its new form, or that one
	// of the program's functions failed, in which case its error is wrapped too.
	ErrConversion = errors.New("data conversion failed")
)

// Rep is a data representation. Its methods are safe for concurrent use. A
// buffer too short for its items is an error that wraps [datatype.ErrInvalid].
type Rep interface {
	Name() string

	// Native reports that data lies in the file as it does in memory.
	Native() bool

	// Layout returns d as it lies in the file (MPI 4, section 14.5.1).
	Layout(d *datatype.Def) (*datatype.Def, error)

	// Encode converts count items of d, of which the first has displacement 0
	// at mem[origin], to their packed form in the first count*Layout(d).Size()
	// bytes of file.
	Encode(file, mem []byte, origin, count int64, d *datatype.Def) error

	// Decode is the inverse of Encode. file may be short: Decode converts the
	// whole elements in it, leaves the rest of mem alone, and returns how many
	// bytes it delivered to mem.
	Decode(mem []byte, origin, count int64, d *datatype.Def, file []byte) (int64, error)
}

var registry = struct {
	sync.RWMutex
	byName map[string]Rep
}{byName: map[string]Rep{
	"native":     native("native"),
	"internal":   native("internal"),
	"external32": Custom("external32", externalSize, toExternal, fromExternal),
}}

// Lookup returns the representation of that name.
func Lookup(name string) (Rep, bool) {
	registry.RLock()
	defer registry.RUnlock()
	r, ok := registry.byName[name]
	return r, ok
}

// Register makes r known by its name for the life of the process.
func Register(r Rep) error {
	name := r.Name()
	if name == "" || len(name) > MaxName {
		return fmt.Errorf("%w: it has %d bytes, and must have 1 to %d", ErrName, len(name), MaxName)
	}
	registry.Lock()
	defer registry.Unlock()
	if _, taken := registry.byName[name]; taken {
		return fmt.Errorf("%w: %q; choose another name", ErrDuplicate, name)
	}
	registry.byName[name] = r
	return nil
}
