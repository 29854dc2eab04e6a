package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	_ "github.com/collio/collio/advisor" // the hint collio_advise
	"github.com/collio/collio/internal/advisor/advise"
)

func init() { subcommands = append(subcommands, newAdviseCommand) }

func newAdviseCommand() *cobra.Command {
	var (
		use                  useFlags
		traced               advise.TraceRequest
		list, forget, dryRun bool
	)
	cmd := &cobra.Command{
		Use:   "advise [NAME]",
		Short: "Choose hints for a file, with reasons and the expected gain",
		Long: `Choose hints for a file, from a declared access pattern or from a trace, and say
why and what they are expected to gain. The output is a hints file.

The dataset, the advice and a trace's runs are kept in the catalogue. A program
that opens the file with the hint collio_advise=enable then gets that advice by
itself. NAME, which is the same as --file, may have the wildcards * ? and [].`,
		Example: `  collio advise s3://bucket/field --shape 4096x4096 --access '(Block, Block)' --ranks 16 > field.hints
  collio advise s3://bucket/field --access '(*, Block)' --ranks 8 --mode read
  collio advise --trace run.trace
  collio advise --list`,
		Args:    takes(0, 1),
		PreRunE: untraced,
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			ctx := cmd.Context()
			if len(args) == 1 {
				if use.file != "" {
					return errors.New("the file is named twice (give NAME or --file)")
				}
				use.file = args[0]
			}
			switch {
			case list:
				listing, err := advise.List(ctx)
				if err != nil {
					return err
				}
				return present(cmd, use.asJSON, listing)
			case forget && use.file == "":
				return errors.New("--forget needs the name of a dataset or a backend (collio advise --list shows them)")
			case forget:
				return advise.Forget(ctx, use.file)
			case traced.Trace != "":
				traced.File, traced.Model, traced.Hosts, traced.Record = use.file, use.model, use.ranks.Hosts, !dryRun
				return adviseTraced(cmd, traced, use.asJSON)
			}
			r := advise.Request{Description: use.Description, File: use.file, Model: use.model, Ranks: use.ranks, Record: !dryRun}
			if r.Writes, r.Reads, err = use.counts(); err != nil {
				return err
			}
			a, err := advise.Declared(ctx, r)
			if err != nil {
				return err
			}
			return present(cmd, use.asJSON, a)
		},
	}
	use.add(cmd)
	flags := cmd.Flags()
	flags.StringVar(&traced.Trace, "trace", "", "advise on the files in a `TRACE`, and record their runs")
	flags.StringVar(&traced.Match, "match", "", "only on traced files with `TEXT` in their names")
	flags.BoolVar(&dryRun, "dry-run", false, "keep nothing in the catalogue")
	flags.BoolVar(&list, "list", false, "show what the catalogue holds")
	flags.BoolVar(&forget, "forget", false, "remove the named dataset or backend from the catalogue")
	cmd.MarkFlagsMutuallyExclusive("trace", "list", "forget")
	cmd.MarkFlagsMutuallyExclusive("dry-run", "forget")
	return cmd
}

func adviseTraced(cmd *cobra.Command, r advise.TraceRequest, asJSON bool) error {
	if err := cmp.Or(refuseBeside(cmd, "trace", workloadFlags...), refuseBeside(cmd, "trace", "ranks")); err != nil {
		return err
	}
	all, err := advise.Traced(cmd.Context(), r)
	for i := 0; i < len(all) && err == nil; i++ {
		if i > 0 && !asJSON {
			fmt.Fprintln(cmd.OutOrStdout())
		}
		err = present(cmd, asJSON, all[i])
	}
	return err
}
