// Collio is the command line of the collective I/O runtime. Run "collio help" for
// its subcommands.
//
// Results go to standard output, and errors to standard error. Built with the tag
// mpi and started by mpirun, it runs one rank in each process.
package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	_ "github.com/collio/collio/storage/ionode" // ionode:// names
	"github.com/collio/collio/transport"
)

// subcommands is filled by the file of each.
var subcommands []func() *cobra.Command

func main() {
	transport.Main(run)
}

func run() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second Ctrl-C kills

	if err := newRootCommand().ExecuteContext(ctx); err != nil {
		if ctx.Err() != nil && errors.Is(err, context.Canceled) {
			err = errors.New("interrupted")
		}
		printOnce(err)
		return 1
	}
	return 0
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "collio",
		Short: "Collective I/O: many ranks, one file",
		Long: `Collio moves one big array between many ranks and one file.

Wherever a command takes a file, the name is a path or one of these:

  ionode://host:port[,host:port...]/path   a file behind I/O nodes
  hsm://host:port/path                     a file in the storage service
  s3://bucket/key                          an object

Results go to standard output, and progress and errors to standard error. A command
that fails exits with a status other than 0. These variables apply to all commands:

  COLLIO_TOKEN   the token for ionode:// and hsm:// names
  COLLIO_HINTS   a file of hints (see collio hints)
  COLLIO_TRACE   a file in which to record the run (see collio report)`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	addVersionFlag(root)
	for _, newCommand := range subcommands {
		root.AddCommand(newCommand())
	}
	applyConventions(root)
	return root
}
