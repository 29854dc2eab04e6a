//go:build mpi

package transport

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/mpilink"
)

var (
	// inRun is set while this process is a rank of the MPI job.
	inRun atomic.Bool
	// failedTogether is set if the last run failed, which it does on every rank.
	failedTogether atomic.Bool
)

func run(ctx context.Context, l launcher, ranks int, body fabric.Body) error {
	if l.ignored || l.ranks == 0 && !mpilink.Running() {
		return fabric.Run(ctx, ranks, body)
	}
	if !inRun.CompareAndSwap(false, true) {
		return errors.New("this process is already a rank of the MPI job: let one transport.Run return before the next")
	}
	defer inRun.Store(false)

	if mpilink.Finalized() {
		return errors.New("MPI has ended and cannot start again: to call transport.Run more than once, wrap the main function in transport.Main")
	}
	if !mpilink.Running() {
		stop, err := mpilink.Start()
		if err != nil {
			return err
		}
		defer stop()
	}
	if l.ranks > 1 && mpilink.WorldSize() == 1 {
		return fmt.Errorf("this program was started as one of several MPI ranks (%s), but its MPI library (%s) sees only this one, "+
			"so each process would run the whole job: start it with that library's own mpirun (under srun, choose --mpi=pmix or pmi2), "+
			"or %s", l.evidence, mpilink.Library(), buildAdvice)
	}
	err := mpilink.Run(ctx, body)
	failedTogether.Store(errors.As(err, new(*fabric.RankError)))
	return err
}

func hold(l launcher, main func() int) int {
	if l.ranks == 0 || mpilink.Running() || mpilink.Finalized() {
		return main()
	}
	stop, err := mpilink.Start()
	if err != nil {
		fmt.Fprintln(os.Stderr, "collio:", err)
		return 1
	}
	// Finalising waits for all ranks. If this one fails alone, the others may be
	// waiting for it in a Run, and only its exit makes the launcher end them.
	code := main()
	if code == 0 || failedTogether.Load() {
		stop()
	}
	return code
}
