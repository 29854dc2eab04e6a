package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/tools/filecopy"
)

func init() { subcommands = append(subcommands, newStatCommand) }

func newStatCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "stat [flags] NAME...",
		Short:   "Describe files",
		Long:    "Describe files. For an hsm:// name that includes its class and striping, and whether\nit is on disk and on tape. Nothing is staged.",
		Example: "  collio stat --json hsm://store:7000/runs/7/field.npy",
	}
	asJSON := cmd.Flags().Bool("json", false, "print a line of JSON for each name")
	return fileCommand(cmd, 1, 0, func(ctx context.Context, args []string) error {
		gap := ""
		return filecopy.ForEach(ctx, args, func(name string) error {
			e, err := filecopy.Stat(ctx, name)
			switch {
			case err != nil:
			case *asJSON:
				_, err = fmt.Fprintln(cmd.OutOrStdout(), e.JSON())
			default:
				_, err = fmt.Fprint(cmd.OutOrStdout(), gap, e.Details())
				gap = "\n"
			}
			return err
		})
	})
}
