package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/tools/bench"
	"github.com/collio/collio/internal/tools/sweep"
)

func init() { subcommands = append(subcommands, newSweepCommand) }

// axisFlags are the flags that vary a hint, in the order of the charts.
var axisFlags = []struct{ name, key, usage string }{
	{"aggregators", sweep.Aggregators, "aggregators for each pset, as a `LIST` such as 1..64"},
	{"stage", sweep.Stage, "stage sizes, as a `LIST` such as 64K..4M*4"},
	{"pset-size", sweep.PsetSize, "ranks in a pset, as a `LIST` such as 8..64"},
	{"placement", sweep.Placement, "a `LIST` of even, per_host, first, and list (with --hint collio_aggregator_list=RANKS)"},
	{"align", sweep.Align, "whether file domains align to blocks: a `LIST` of enable and disable"},
	{"persistent", sweep.Persistent, "whether file domains persist: a `LIST` of enable and disable"},
}

// sweepFlags are the flags that need parsing.
type sweepFlags struct {
	ranks       string
	element     int64
	hints, vary []string
}

func newSweepCommand() *cobra.Command {
	var (
		config sweep.Config
		given  = sweepFlags{element: bench.DefaultElement}
	)
	cmd := &cobra.Command{
		Use:   "sweep",
		Short: "Find the best hints by trying them all",
		Long: `Run patterns of collio bench with every combination of some hints, and once with
none of them. Write sweep.csv and sweep.html, and print the best hints.

A LIST has values and ranges, between commas. The range 1..64 doubles, 64K..4M*4
multiplies by 4, and 8..32+8 adds 8. With no LIST, the sweep varies the number
of aggregators and the stage size.

Without --file, goroutine ranks use a modelled machine: 128 ranks in 2 psets,
each with an I/O node that 8 links fill. Its times follow from the model, and
are labelled so. To change it, name the file like this:

  modelled://nodes=4,link=8MiB,node=64MiB,request=500us,penalty=5ms,block=64KiB@mem://data`,
		Example: `  collio sweep
  collio sweep --aggregators 2..16 --placement even,first --align enable,disable
  collio sweep --file /scratch/sweep.dat --ranks 4,8 --stage 256K..16M --sync
  mpirun -n 64 collio-openmpi sweep --file /scratch/sweep.dat --pattern all --vary cb_nodes=1..16`,
		Args: takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := given.apply(cmd, &config); err != nil {
				return err
			}
			config.Results, config.Notes = cmd.OutOrStdout(), cmd.ErrOrStderr()
			bar := newProgress(cmd, "sweeping", false)
			defer bar.erase()
			config.Progress = func(done, total int) {
				if done < total {
					bar.show(int64(done), int64(total))
				} else { // the results follow
					bar.erase()
				}
			}
			return sweep.Run(cmd.Context(), config)
		},
	}
	flags, b := cmd.Flags(), &config.Bench
	flags.SortFlags = false
	flags.StringVar(&config.Out, "out", "sweep", "write the results into `DIR`")
	flags.StringVar(&b.File, "file", "", "`NAME` of the file, on any backend (default: a modelled one; under mpirun, a temporary one)")
	flags.StringSliceVar(&b.Patterns, "pattern", []string{"block3d"}, patternUsage)
	flags.StringVar(&given.ranks, "ranks", "", "a `LIST` of numbers of goroutine ranks (default: 128 if modelled, else one for each core and at least 4)")
	for _, f := range axisFlags {
		flags.StringArray(f.name, nil, f.usage)
	}
	flags.StringArrayVar(&given.vary, "vary", nil, "any other hint, as `KEY=LIST`; separate by semicolons if values have commas")
	flags.StringArrayVar(&given.hints, "hint", nil, "a hint for all runs, as `KEY=VALUE`; may be repeated")
	flags.IntVar(&b.Reps, "reps", 3, "repeat each combination `R` times")
	flags.Var(byteFlag{&b.Size}, "size", "`SIZE` of the file (default: 8MiB if modelled, else 128MiB)")
	flags.Var(byteFlag{&given.element}, "element", "`SIZE` of an element")
	flags.BoolVar(&b.Sync, "sync", false, "include a sync in the time of each write")
	flags.BoolVar(&b.Overwrite, "overwrite", false, "replace the file whatever it holds")
	flags.BoolVar(&config.SVG, "svg", false, "also write each chart as an SVG file")
	addQuiet(cmd)
	return cmd
}

func (f *sweepFlags) apply(cmd *cobra.Command, c *sweep.Config) (err error) {
	flags := cmd.Flags()
	if c.Bench.Element = int(f.element); flags.Changed("size") && c.Bench.Size == 0 {
		return errors.New("--size 0 leaves nothing to write")
	}
	if flags.Changed("ranks") {
		if c.Ranks, err = sweep.ParseCounts(f.ranks); err != nil {
			return fmt.Errorf("--ranks: %w", err)
		}
	}
	for _, flag := range axisFlags {
		if lists, _ := flags.GetStringArray(flag.name); flags.Changed(flag.name) {
			axis, err := sweep.ParseAxis(flag.key, strings.Join(lists, ","))
			if err != nil {
				return fmt.Errorf("--%s: %w", flag.name, err)
			}
			c.Axes = append(c.Axes, axis)
		}
	}
	for _, argument := range f.vary {
		key, list, ok := strings.Cut(argument, "=")
		if !ok {
			return fmt.Errorf("--vary %q is not KEY=LIST (try cb_nodes=1..8; collio hints lists the keys)", argument)
		}
		axis, err := sweep.ParseAxis(key, list)
		if err != nil {
			return fmt.Errorf("--vary: %w", err)
		}
		c.Axes = append(c.Axes, axis)
	}
	c.Bench.Hints, err = bench.ParseHints(f.hints)
	return err
}
