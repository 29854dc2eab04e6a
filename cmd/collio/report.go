package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/tools/report"
)

func init() { subcommands = append(subcommands, newReportCommand) }

func newReportCommand() *cobra.Command {
	var (
		options report.Options
		out     string
	)
	cmd := &cobra.Command{
		Use:   "report TRACE",
		Short: "Turn a trace into an HTML page, with advice",
		Long: `Turn a trace into one self-contained HTML page: time by phase, a timeline for
each aggregator, file domains against blocks, request sizes before and after
aggregation, balance over psets, stragglers, the hints in force, and advice.

Any program that uses Collio, in Go or through libcollio, records a trace if
COLLIO_TRACE names a file.`,
		Example: `  COLLIO_TRACE=run.trace collio bench --pattern block3d --ranks 8
  collio report run.trace --out run.html`,
		Args: takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if out == "" {
				out = args[0] + ".html"
			}
			if err := report.Write(cmd.Context(), args[0], out, options); err != nil {
				return err
			}
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "wrote", page.Printable(out))
			return err
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&out, "out", "", "write the page to `FILE` (default TRACE.html)")
	flags.StringVar(&options.Match, "match", "", "report only on files with `TEXT` in their names")
	flags.BoolVar(&options.Partial, "partial", false, "report on a damaged or unfinished trace, as far as it is sound")
	return cmd
}
