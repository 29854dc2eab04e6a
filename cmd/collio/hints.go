package main

import (
	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/hints"
)

func init() { subcommands = append(subcommands, newHintsCommand) }

func newHintsCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "hints [FILE]",
		Short: "List every hint, or show how a hints file is understood",
		Long: `Without FILE, list every hint with its values, default and meaning.

With FILE, read it as COLLIO_HINTS would be read: a key and a value on each line.
Print the hints in force in their normal spelling, then those that have no effect,
with the reason. A bad line is an error.`,
		Example: `  collio hints
  collio hints tuned.hints`,
		Args: takes(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return hints.WriteTable(cmd.OutOrStdout())
			}
			set, err := hints.ReadFile(args[0])
			if err == nil {
				_, err = set.WriteTo(cmd.OutOrStdout())
			}
			return err
		},
	}
}
