package main

import (
	"encoding/json"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/tools/bench"
	"github.com/collio/collio/internal/tools/schedule"
)

func init() { subcommands = append(subcommands, newPlanCommand) }

func newPlanCommand() *cobra.Command {
	var (
		config = schedule.Config{Size: bench.DefaultSize}
		pairs  []string
		asJSON bool
	)
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Print the schedule of a collective call, without I/O",
		Long: `Print the schedule of a collective call, without I/O.

The call is the first of a pattern of collio bench, made by processes on the given
hosts. The engine's own planner chooses the route, the aggregators and the stages.
Messages are those that carry data between hosts, or ask for it. Each reduction
adds about log2(hosts) small ones for each host.

The storage is a local disk, a network file system with one server, or a striped
one. That has the layout that the hints striping_factor and striping_unit give, or
else a stripe of 1 MiB for each host.`,
		Example: `  collio plan --pattern block3d --ranks 64 --hosts 4
  collio plan --pattern block3d --size 1600GiB --ranks 100000 --hosts 2000 --hint striping_factor=250`,
		Args: takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if config.Hints, err = bench.ParseHints(pairs); err != nil {
				return err
			}
			report, err := schedule.Plan(cmd.Context(), config)
			if err != nil {
				return err
			}
			for _, unused := range report.Unused {
				fmt.Fprintln(cmd.ErrOrStderr(), "unused hint", unused)
			}
			if asJSON {
				return json.NewEncoder(cmd.OutOrStdout()).Encode(report)
			}
			return printSchedule(cmd.OutOrStdout(), report)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&config.Pattern, "pattern", "block3d", "`NAME` of a pattern of collio bench")
	flags.Var(byteFlag{&config.Size}, "size", "`SIZE` of the file, rounded down to fit the pattern")
	addRanks(cmd, &config.Ranks, 8, "`N` ranks (default 8)")
	flags.IntVar(&config.Hosts, "hosts", 1, "on `N` hosts")
	flags.BoolVar(&config.Deal, "deal", false, "deal the ranks to the hosts in turn, and not in blocks")
	flags.BoolVar(&config.Read, "read", false, "plan a read, and not a write")
	flags.StringVar(&config.Storage, "storage", "", "`KIND` of storage: local, network or striped (default: striped if a hint asks for a layout, or else local)")
	flags.StringArrayVar(&pairs, "hint", nil, "a hint as `KEY=VALUE`; may be repeated")
	flags.BoolVar(&asJSON, "json", false, "print a line of JSON")
	return cmd
}

func printSchedule(out io.Writer, r *schedule.Report) error {
	size := func(bytes int64) string { return humanize.IBytes(uint64(bytes)) }
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "call\t1 of %s in %s: %s\n", humanize.Comma(r.Calls), r.Pattern, size(r.Bytes))
	fmt.Fprintf(w, "ranks\t%s\nhosts\t%s\nstorage\t%s\n", humanize.Comma(int64(r.Ranks)), humanize.Comma(int64(r.Hosts)), r.Storage)
	fmt.Fprintf(w, "route\t%s\nreductions\t%d\n", r.Route, r.Reductions)
	if r.Stages > 0 {
		fmt.Fprintf(w, "aggregators\t%s\n", humanize.Comma(int64(r.Aggregators)))
		fmt.Fprintf(w, "stages\t%s, of up to %s\nrounds\t%s\n", humanize.Comma(r.Stages), size(r.StageBytes), humanize.Comma(r.Rounds))
		fmt.Fprintf(w, "memory\tup to %s in a process\n", size(r.MemoryBytes))
	}
	fmt.Fprintf(w, "messages\t%s\nbetween hosts\t%s\n", humanize.Comma(r.Messages), size(r.BytesBetweenHosts))
	if r.BytesBetweenHosts > 0 {
		fmt.Fprintf(w, "busiest host\tnumber %d, which sends and receives %s\n", r.BusiestHost.Index, size(r.BusiestHost.Bytes))
	}
	fmt.Fprintf(w, "busiest device\tnumber %d, with %s\n", r.BusiestDevice.Index, size(r.BusiestDevice.Bytes))
	return w.Flush()
}
