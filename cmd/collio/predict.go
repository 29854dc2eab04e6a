package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/predict"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/tools/bench"
)

func init() { subcommands = append(subcommands, newPredictCommand) }

// useFlags describe how a file is used, for predict and advise.
type useFlags struct {
	predict.Description
	ranks             cost.Ranks
	file, model, mode string
	files             int64
	asJSON            bool
}

func (u *useFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&u.file, "file", "", "`NAME` of the file, on a calibrated backend; it need not exist")
	addRanks(cmd, &u.ranks.Count, max(runtime.GOMAXPROCS(0), 2), "`N` ranks (default: one for each core, and at least 2)")
	flags.IntVar(&u.ranks.Hosts, "hosts", 0, "the ranks are processes on `N` hosts (default: goroutines)")
	flags.StringVar(&u.Pattern, "pattern", "", "`NAME` of a pattern of collio bench ("+strings.Join(bench.PatternNames(), ", ")+")")
	flags.StringVar(&u.Size, "size", "", "`SIZE` of the file (default for a pattern: 128MiB)")
	flags.StringVar(&u.Shape, "shape", "", "`SHAPE` of an array, such as 1024x1024")
	flags.Var(byteFlag{&u.Element}, "element", "`SIZE` of an element (default 8)")
	flags.StringVar(&u.Access, "access", "", "`DISTRIBUTION` in which the ranks share the array, such as '(Block, Cyclic(4))'")
	flags.StringVar(&u.Storage, "storage", "", "`DISTRIBUTION` of the file: '(Block, *)' by rows (default), '(*, Block)' by columns, '(Block, Block)' in chunks")
	flags.StringVar(&u.Box, "box", "", "only a box of this `SHAPE` is read")
	flags.Int64Var(&u.files, "files", 1, "there are `N` such files")
	flags.StringVar(&u.mode, "mode", "both", "whether they are written or read: `MODE` is write, read or both")
	flags.StringVar(&u.model, "model", "", "use the published costs of `NAME` ("+cost.PublishedName+") in place of a calibration")
	flags.BoolVar(&u.asJSON, "json", false, "print lines of JSON")
}

// counts returns how many files are written, and how many read.
func (u *useFlags) counts() (writes, reads int64, err error) {
	if u.files < 1 || u.files > predict.MaxIterations {
		return 0, 0, fmt.Errorf("--files %d is out of range (use 1 to %d)", u.files, predict.MaxIterations)
	}
	switch strings.ToLower(u.mode) {
	case "write":
		return u.files, 0, nil
	case "read":
		return 0, u.files, nil
	case "both":
		return u.files, u.files, nil
	}
	return 0, 0, fmt.Errorf("--mode %q is not write, read or both", u.mode)
}

// refuseBeside fails if any of some flags is given together with another.
func refuseBeside(cmd *cobra.Command, other string, names ...string) error {
	for _, name := range names {
		if cmd.Flags().Changed(name) {
			return fmt.Errorf("--%s has no meaning beside --%s", name, other)
		}
	}
	return nil
}

var workloadFlags = []string{"pattern", "size", "shape", "element", "access", "storage", "box", "files", "mode"}

func newPredictCommand() *cobra.Command {
	var (
		use     useFlags
		runFile string
		pairs   []string
		sync    bool
	)
	cmd := &cobra.Command{
		Use:   "predict",
		Short: "Say what I/O will cost under each method, without doing it",
		Long: `Say what a pattern, an array or a whole run will cost, without doing the I/O. The
backend must have been calibrated.

  default     collective calls, with only the hints that are given
  naive       each rank asks for its own runs
  sieving     each rank moves the holes between its runs too
  collective  through aggregators, with sizes that suit the backend
  subfile     the same, on an array that is kept in chunks
  superfile   all the files in one archive

In JSON, write_s and read_s are those of the default method, and mean what they
do in collio bench. A run file is TOML:

  file = "hsm://store:7000/run/"  # or model = "` + cost.PublishedName + `"
  ranks = 64                      # and hosts, for processes
  iterations = 1000               # and a table of hints

  [[dataset]]
  name = "temperature"
  shape = [512, 512, 512]         # or size, or pattern and size
  access = "(Block, Block, *)"    # and element, storage, box, file, ranks, sync
  write_every = 10                # and read_every`,
		Example: `  collio predict --pattern block3d --ranks 8 --file hsm://store:7000/field --json
  collio predict --shape 1024x1024 --element 1 --access '(Block, Block)' --ranks 4 --model ` + cost.PublishedName + `
  collio predict --run run.toml`,
		Args:    takes(0, 0),
		PreRunE: untraced,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			c := predict.Case{Sync: sync}
			if c.Hints, err = bench.ParseHints(pairs); err != nil {
				return err
			}
			if runFile != "" {
				return predictRun(cmd, &use, runFile, c.Hints)
			}
			if c.Writes, c.Reads, err = use.counts(); err != nil {
				return err
			}
			noteUnused(cmd, c.Hints)
			return predictPatterns(cmd, &use, c)
		},
	}
	use.add(cmd)
	cmd.Flags().StringArrayVar(&pairs, "hint", nil, "a hint as `KEY=VALUE`; may be repeated")
	cmd.Flags().BoolVar(&sync, "sync", false, "include a sync in the time of each write")
	cmd.Flags().StringVar(&runFile, "run", "", "predict the whole run that `FILE` describes")
	return cmd
}

// noteUnused names the hints that will have no part in a prediction.
func noteUnused(cmd *cobra.Command, given map[string]string) {
	set, _ := hints.Parse(given) // the prediction refuses a bad value
	for _, u := range set.Unused() {
		fmt.Fprintln(cmd.ErrOrStderr(), "unused hint", u)
	}
}

func predictPatterns(cmd *cobra.Command, use *useFlags, c predict.Case) error {
	names := []string{""}
	if use.Pattern != "" || use.Shape+use.Size+use.Access == "" {
		var err error
		config := bench.Config{Patterns: strings.Split(cmp.Or(use.Pattern, "all"), ","), Reps: 1, Size: 1, Element: 1, Hints: c.Hints}
		if names, _, err = config.Check(); err != nil {
			return err
		}
	}
	for i, name := range names {
		var backend string
		var err error
		use.Pattern = name
		if c.Workload, err = use.Workload(use.ranks); err != nil {
			return err
		}
		// Without a name, collio bench uses a temporary file.
		if c.Model, backend, err = predict.Costs(cmd.Context(), use.model, cmp.Or(use.file, os.TempDir())); err != nil {
			return err
		}
		p, err := c.Predict(cmd.Context(), backend)
		if err != nil {
			return err
		}
		if i > 0 && !use.asJSON {
			fmt.Fprintln(cmd.OutOrStdout())
		}
		if err := present(cmd, use.asJSON, p); err != nil {
			return err
		}
	}
	return nil
}

// predictRun lets the flags override the file.
func predictRun(cmd *cobra.Command, use *useFlags, path string, given map[string]string) error {
	if err := refuseBeside(cmd, "run", append(workloadFlags, "sync")...); err != nil {
		return err
	}
	r, err := predict.LoadRun(path)
	if err != nil {
		return err
	}
	if use.file+use.model != "" {
		r.File, r.Model = use.file, use.model
	}
	if cmd.Flags().Changed("ranks") {
		r.Ranks = use.ranks.Count
	}
	if cmd.Flags().Changed("hosts") {
		r.Hosts = use.ranks.Hosts
	}
	if r.Ranks == 0 {
		return errors.New(path + " does not give the number of ranks (add ranks = N, or pass --ranks)")
	}
	for key, value := range given {
		r.Hints[key] = value
	}
	noteUnused(cmd, r.Pairs())
	p, err := r.Predict(cmd.Context())
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return present(cmd, use.asJSON, p)
}
