package main

import (
	"fmt"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/tools/slice"
)

func init() { subcommands = append(subcommands, newSliceCommand) }

func newSliceCommand() *cobra.Command {
	var (
		job   slice.Job
		order string
		ranks int
	)
	cmd := &cobra.Command{
		Use:   "slice IN.npy OUT.npy",
		Short: "Cut or transpose a .npy file of any size",
		Long: `Copy part of a NumPy array to a new file, in parallel and in bounded memory.

--index takes what stands between the brackets of a NumPy basic index: integers,
slices with any bounds and step, '...' and None. The dtype is kept exactly.

OUT.npy appears whole or not at all, and may be IN.npy. Either can be on any
storage, and can be a subfiled array.`,
		Example: `  collio slice field.npy part.npy --index '10:20,::2'
  collio slice field.npy last.npy --index '...,-1'
  collio slice field.npy field.npy --order F     # the same array, stored by columns
  collio slice matrix.npy t.npy --axes 1,0       # matrix.T`,
		Args: takes(2, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			job.Input, job.Output = args[0], args[1]
			var known bool
			orders := map[string]slice.Order{"": slice.SameOrder, "C": slice.COrder, "F": slice.FortranOrder}
			if job.Order, known = orders[strings.ToUpper(order)]; !known {
				return fmt.Errorf("--order must be C or F, not %q", order)
			}
			bar := newProgress(cmd, "slicing", true)
			job.Progress = bar.show
			summary, err := slice.Start(cmd.Context(), ranks, job)
			if bar.erase(); summary != "" {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), summary)
			}
			return err
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&job.Index, "index", "", "take the part that `INDEX` selects, such as '10:20,::2' (default: everything)")
	flags.StringVar(&order, "order", "", "memory order of the output, `C|F` (default: the input's)")
	flags.IntSliceVar(&job.Axes, "axes", nil, "new order of the axes, as a `LIST`; after --index, as for numpy.transpose")
	flags.BoolVar(&job.Subfile, "subfile", false, "write a subfiled array, as is done anyway if OUT.npy is one")
	flags.BoolVar(&job.Zstd, "zstd", false, "write a subfiled array with compressed chunks")
	addRanks(cmd, &ranks, min(runtime.GOMAXPROCS(0), 8), "run `N` goroutine ranks (default: one for each core, up to 8); under mpirun, the launcher decides")
	addQuiet(cmd)
	return cmd
}
