package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/internal/tools/slice"
	"github.com/collio/collio/transport"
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
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) != 2 {
				return fmt.Errorf("slice takes two files, IN.npy and OUT.npy, not %d (see %s --help)", len(args), cmd.CommandPath())
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			job.Input, job.Output = args[0], args[1]
			var known bool
			orders := map[string]slice.Order{"": slice.SameOrder, "C": slice.COrder, "F": slice.FortranOrder}
			if job.Order, known = orders[strings.ToUpper(order)]; !known {
				return fmt.Errorf("--order must be C or F, not %q", order)
			}
			if ranks < 1 || ranks > slice.MaxRanks {
				return fmt.Errorf("--ranks must be from 1 to %d, not %d", slice.MaxRanks, ranks)
			}
			return runSlice(cmd, job, ranks)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&job.Index, "index", "", "the part to take, such as '10:20,::2' (default everything)")
	flags.StringVar(&order, "order", "", "memory order of the output, `C|F` (default the input's)")
	flags.IntSliceVar(&job.Axes, "axes", nil, "new order of the axes, after --index, as for numpy.transpose")
	flags.BoolVar(&job.Subfile, "subfile", false, "write a subfiled array, as is done anyway if OUT.npy is one")
	flags.BoolVar(&job.Zstd, "zstd", false, "write a subfiled array with compressed chunks")
	flags.IntVar(&ranks, "ranks", min(runtime.GOMAXPROCS(0), 8), "number of goroutine ranks; under mpirun, its -n decides")
	return cmd
}

func runSlice(cmd *cobra.Command, job slice.Job, ranks int) error {
	progress := sliceProgress{w: cmd.ErrOrStderr()}
	if f, ok := progress.w.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		job.Progress = progress.show
	}
	// Every rank meets the same error, so it is reported without a rank's number.
	var failure error
	err := transport.Run(cmd.Context(), ranks, func(ctx context.Context, c transport.Comm) error {
		h, err := slice.Run(ctx, c, job)
		if c.Rank() > 0 {
			return nil
		}
		progress.erase()
		if failure = err; err == nil {
			size, _ := h.DataSize() // slice.Run has checked it
			fmt.Fprintf(cmd.OutOrStdout(), "%s: shape %s, dtype %s, %s\n",
				job.Output, npyfile.FormatShape(h.Shape), npyfile.Abbreviate(h.Dtype.String()), humanize.IBytes(uint64(size)))
		}
		return nil
	})
	switch {
	case failure != nil && cmd.Context().Err() != nil:
		return fmt.Errorf("interrupted before %s was complete", job.Output)
	case failure != nil:
		return failure
	}
	return err
}

// sliceProgress is a progress bar that a short run never shows.
type sliceProgress struct {
	w   io.Writer
	bar *progressbar.ProgressBar
}

func (p *sliceProgress) show(done, total int64) {
	if p.bar == nil {
		if done == total {
			return
		}
		p.bar = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(p.w), progressbar.OptionSetDescription("slicing"),
			progressbar.OptionShowBytes(true), progressbar.OptionUseIECUnits(true), progressbar.OptionShowCount(),
			progressbar.OptionSetWidth(16), progressbar.OptionThrottle(100*time.Millisecond))
	}
	_ = p.bar.Set64(done) // a terminal that has gone must not stop the copy
}

func (p *sliceProgress) erase() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}
