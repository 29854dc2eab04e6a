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
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/mpiio"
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

// forgiving makes a collective call with hints. Two hints can be well formed and
// yet not fit the job, as a list of another cluster's hosts does. If the call
// fails for that, as it does on all ranks or none, it is made again without them.
func forgiving(group *fabric.Group, given mpiio.Hints, call func(mpiio.Hints) error) error {
	unfit := call(given)
	if unfit == nil || classOf(unfit) != fault.Hint {
		return unfit
	}
	fewer := maps.Clone(given)
	maps.DeleteFunc(fewer, func(key, _ string) bool {
		key = strings.ToLower(strings.TrimSpace(key))
		return key == "cb_config_list" || key == "collio_dispatch"
	})
	err := call(fewer)
	if err == nil && group.Rank() == 0 {
		say("going on without the hints cb_config_list and collio_dispatch: %v", unfit)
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
func goSetInfo(slot C.int, info C.MPI_Info) C.int { return errorCode(fileAt(slot).setHints(info)) }

// setHints is collective. HDF5 repeats its hints with every view, and a change
// of hints discards the file's plans, so the ranks first ask if any has news.
func (f *file) setHints(info C.MPI_Info) error {
	given := hintsOf(info)
	rank, err := lowest(f.ranks, len(given) > 0 && !maps.Equal(given, f.lastHints))
	if err != nil || rank == f.ranks.Size() {
		return err
	}
	f.lastHints = nil
	err = forgiving(f.ranks, given, func(hints mpiio.Hints) error { return f.SetHints(forever, hints) })
	if err == nil {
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
