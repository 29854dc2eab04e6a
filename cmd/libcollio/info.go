//go:build mpi

package main

/*
#include "collio.h"
static inline int is_info(MPI_Info info) { return info && info != MPI_INFO_NULL; }
*/
import "C"

import (
	"maps"
	"os"
	"slices"
	"strings"
	"unsafe"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// hintsOf reads an info object. A bad hint is set aside, to be reported as
// unused: MPI lets none of them fail a call.
func hintsOf(info C.MPI_Info) mpiio.Hints {
	if C.is_info(info) == 0 {
		return nil
	}
	var (
		count, found C.int
		key          [C.MPI_MAX_INFO_KEY + 1]C.char
		value        [C.MPI_MAX_INFO_VAL + 1]C.char
	)
	C.PMPI_Info_get_nkeys(info, &count)
	pairs := make(map[string]string, count)
	for i := range count {
		C.PMPI_Info_get_nthkey(info, i, &key[0])
		C.PMPI_Info_get(info, &key[0], C.MPI_MAX_INFO_VAL, &value[0], &found)
		if found != 0 {
			pairs[C.GoString(&key[0])] = C.GoString(&value[0])
		}
	}
	return hints.Lenient(pairs)
}

// doubtful are the hints that can be well formed and yet not fit the job or each
// other, as a list of another cluster's hosts does. The later matter more.
var doubtful = []struct {
	about    string
	prefixes []string
}{
	{"aggregators and dispatch", []string{"cb_config_list", "collio_aggregator_list", "collio_placement", "collio_dispatch"}},
	{"aggregators, dispatch and subfiles", []string{hints.KeySubfile}},
}

// forgiving makes a collective call with hints. If it fails for them, as it does
// on all ranks or none, it is made again without those that are doubtful.
func forgiving(ranks transport.Comm, given mpiio.Hints, err error, call func(mpiio.Hints) error) error {
	for _, d := range doubtful {
		if err == nil || classOf(err) != fault.Hint {
			break
		}
		given = maps.Clone(given)
		maps.DeleteFunc(given, func(key, _ string) bool {
			return slices.ContainsFunc(d.prefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) })
		})
		unfit := err
		if err = call(given); err == nil && ranks.Rank() == 0 {
			say("going on without the hints on %s: %v", d.about, unfit)
		}
	}
	return err
}

//export goGetInfo
func goGetInfo(slot C.int, info *C.MPI_Info) C.int {
	inForce := fileAt(slot).Hints()
	code := C.PMPI_Info_create(info)
	for _, name := range slices.Sorted(maps.Keys(inForce)) {
		if code != C.MPI_SUCCESS {
			break
		}
		key, value := C.CString(name), C.CString(inForce[name])
		code = C.PMPI_Info_set(*info, key, value)
		C.free(unsafe.Pointer(key))
		C.free(unsafe.Pointer(value))
	}
	return code
}

//export goSetInfo
func goSetInfo(slot C.int, info C.MPI_Info) C.int {
	f := fileAt(slot)
	given := f.newHints(info)
	return errorCode(f.settleHints(given, f.SetHints(forever, given)))
}

// newHints returns none if they are those given last. HDF5 repeats its hints with
// every view, and one that had to be dropped is worth only one warning.
func (f *file) newHints(info C.MPI_Info) mpiio.Hints {
	if given := hintsOf(info); !maps.Equal(given, f.lastHints) {
		return given
	}
	return nil
}

// settleHints follows a first try to set some hints. It is collective.
func (f *file) settleHints(given mpiio.Hints, err error) error {
	err = forgiving(f.Comm(), given, err, func(hints mpiio.Hints) error { return f.SetHints(forever, hints) })
	if err == nil && len(given) > 0 {
		f.lastHints = given
	}
	return err
}

// variable is an environment variable that is read at each open.
type variable struct {
	name  string
	cName *C.char
}

func newVariable(name string) variable { return variable{name, C.CString(name)} }

var (
	verbose       = newVariable("COLLIO_VERBOSE")
	hintVariables = []variable{newVariable("COLLIO_HINTS"), newVariable("ROMIO_HINTS")}
)

func (v variable) value() string { return C.GoString(C.getenv(v.cName)) }

// refreshEnvironment brings Go's copy of the environment, which dates from
// MPI_Init, up to date with what the program has set since. Go writes each change
// back to C's, which already has it.
func refreshEnvironment() error {
	for _, v := range hintVariables {
		var err error
		switch now := v.value(); now {
		case os.Getenv(v.name):
		case "":
			err = os.Unsetenv(v.name)
		default:
			err = os.Setenv(v.name, now)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
