package main

import (
	"runtime"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/tools/bench"
)

func init() { subcommands = append(subcommands, newBenchCommand) }

var patternUsage = "`NAME` of a pattern, or a list (" + bench.PatternChoices() + ")"

func newBenchCommand() *cobra.Command {
	var (
		config  = bench.Config{Size: bench.DefaultSize}
		out     bench.Printer
		element int64 = bench.DefaultElement
		pairs   []string
	)
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Time collective writes and reads, and check every value",
		Long: `Time collective writes and reads on the reference patterns, and check every value.

  contig     one slab for each rank
  block3d    a box of a cubic grid
  halo3d     the same, with 2 ghost cells around it in memory
  irregular  runs of 1 to 32 elements, with pseudo-random owners
  cyclic     every Nth element, of a quarter of the size
  hard       47,008 bytes for each rank in each call
  tiny       1 KiB for each rank in each call; 1,000 calls at the default size

Those seven are --pattern all. The six of --pattern applications are shaped like
real programs. They have these sizes at the default --size, and others in
proportion. Their elements have 4 bytes, whatever --element says.

  variables  63 MiB: 256 2-D arrays, each with a new view
  steps      63 MiB: 120 small 3-D arrays in one view
  lattice    72 MiB: one 4-D array of 576-byte cells
  snapshots  12 MiB: 100 small files, named NAME, NAME.1, NAME.2 and so on
  climate    20 MiB: one flat list of over a million runs of 4 to 32 bytes
  particles  103 MiB: nine arrays, with one uneven run of each for a rank

A time is the median over the repetitions. It covers building the types, open,
setting the view, the transfer and close. Each write makes a new file.

The file is removed at the end. One that exists already is replaced only if it is
empty, if it holds just what an earlier run wrote, or with --overwrite.`,
		Example: `  collio bench
  collio bench --pattern block3d --ranks 12 --size 1GiB --hint cb_nodes=4 --json
  mpirun -n 64 collio-openmpi bench --file /scratch/bench.dat --sync`,
		Args: takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			config.Element = int(element)
			if config.Hints, err = bench.ParseHints(pairs); err != nil {
				return err
			}
			out.Results, out.Notes = cmd.OutOrStdout(), cmd.ErrOrStderr()
			return bench.Run(cmd.Context(), config, &out)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&config.Patterns, "pattern", []string{"all"}, patternUsage)
	addRanks(cmd, &config.Ranks, max(runtime.GOMAXPROCS(0), 2), "run `N` goroutine ranks (default: one for each core, at least 2); under mpirun, the launcher decides")
	flags.StringVar(&config.File, "file", "", "`NAME` of the file (default: a temporary one)")
	flags.IntVar(&config.Reps, "reps", bench.DefaultReps, "repeat each write and read `R` times")
	flags.Var(byteFlag{&config.Size}, "size", "`SIZE` of the file, rounded down to fit the pattern")
	flags.Var(byteFlag{&element}, "element", "`SIZE` of an element")
	flags.StringArrayVar(&pairs, "hint", nil, "a hint as `KEY=VALUE`; may be repeated")
	flags.BoolVar(&config.Sync, "sync", false, "include a sync in the time of each write")
	flags.BoolVar(&config.Keep, "keep", false, "leave the last pattern's file")
	flags.BoolVar(&config.Overwrite, "overwrite", false, "replace the file whatever it holds")
	flags.BoolVar(&out.JSON, "json", false, "print a line of JSON for each pattern")
	flags.StringVar(&config.CPUProfile, "cpuprofile", "", "write a CPU profile of rank 0's process to `FILE`, with the tag phase=write|read")
	return cmd
}
