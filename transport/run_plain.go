//go:build !mpi

package transport

import (
	"context"
	"fmt"

	"github.com/collio/collio/internal/comm/fabric"
)

func run(ctx context.Context, l launcher, ranks int, body fabric.Body) error {
	if l.ranks > 1 {
		return fmt.Errorf("this program was started as one of several MPI ranks (%s) but was built without MPI, "+
			"so each process would run the whole job: %s; or, if the processes are meant to be separate jobs, "+
			"set COLLIO_TRANSPORT=goroutines", l.evidence, buildAdvice)
	}
	return fabric.Run(ctx, ranks, body)
}

func hold(_ launcher, main func() int) int { return main() }
