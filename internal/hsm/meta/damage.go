package meta

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
)

// guard runs f, and turns damage to the file into an error that matches [ErrDamaged].
// bbolt has no checksums but on its two headers: it meets a bad page with a panic, or by
// reading outside its file. Any other panic is a bug, and goes on.
func guard(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		cause := recover()
		if cause == nil {
			return
		}
		if _, fault := cause.(interface{ Addr() uintptr }); !fault && !panickedInBolt() {
			panic(cause)
		}
		err = fmt.Errorf("%v: %w", cause, ErrDamaged)
	}()
	return f()
}

// panickedInBolt is for a deferred function, below which the stack is still that of the panic.
func panickedInBolt() bool {
	var callers [32]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(0, callers[:])])
	for more := true; more; {
		var frame runtime.Frame
		if frame, more = frames.Next(); strings.HasPrefix(frame.Function, "go.etcd.io/bbolt") {
			return true
		}
	}
	return false
}

// checkLength refuses a file that has lost its end, which bbolt would map all the same.
func (tx *Tx) checkLength() error {
	info, err := os.Stat(tx.bolt.DB().Path())
	if err == nil && info.Size() < tx.bolt.Size() {
		return fmt.Errorf("it has %d of its %d bytes: %w", info.Size(), tx.bolt.Size(), ErrDamaged)
	}
	return err
}

// Check returns the faults in the structure of the file itself.
func (db *DB) Check() (faults []error) {
	err := db.View(func(tx *Tx) error {
		// bbolt checks in a goroutine of its own, where a read outside the file would end
		// the process. So first go down to every key in this one.
		for name := range tx.bucketNames() {
			for key := range tx.Scan(name, nil, nil) {
				if tx.Get(name, key) == nil {
					return fmt.Errorf("bucket %q is out of order: %w", name, ErrDamaged)
				}
			}
		}
		for fault := range tx.bolt.Check() {
			faults = append(faults, fault)
		}
		return nil
	})
	if err != nil {
		faults = append(faults, err)
	}
	return faults
}
