package transport

import (
	"context"
	"errors"
	"os"

	"github.com/collio/collio/internal/comm/fabric"
)

// Run calls body on every rank and waits for them all. It returns the first
// failure of any rank, and names that rank.
//
// Normally it starts the given number of goroutine ranks. In a build with MPI,
// under a launcher or after the program has started MPI, this process is one
// rank of the job and ranks is ignored. Errors from other processes keep their
// text and well-known causes, such as fs.ErrNotExist, but not their Go types.
func Run(ctx context.Context, ranks int, body func(ctx context.Context, c Comm) error) error {
	if body == nil {
		return errors.New("transport.Run needs a function to run")
	}
	l, err := detectLauncher(os.Getenv)
	if err != nil {
		return err
	}
	return run(ctx, l, ranks, func(ctx context.Context, g *fabric.Group) error {
		return body(ctx, Comm(fabric.HandleOf(g)))
	})
}

// Main calls main and exits the process with its result. Under an MPI launcher
// it keeps MPI running for that long, so that main may call Run any number of
// times. In a test binary:
//
//	func TestMain(m *testing.M) { transport.Main(m.Run) }
func Main(main func() int) {
	l, _ := detectLauncher(os.Getenv) // Run reports the error
	os.Exit(hold(l, main))
}
