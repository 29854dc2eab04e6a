package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/collio/collio/storage/s3"
)

func init() { subcommands = append(subcommands, newS3Command) }

func newS3Command() *cobra.Command {
	clean := &cobra.Command{
		Use:   "clean [flags] s3://BUCKET[/PREFIX]",
		Short: "Abort the uploads that killed jobs have left",
		Long: "Abort the unfinished multipart uploads under a prefix, whichever program began them.\n" +
			"Their parts take space, though no listing shows them. Finished objects are not touched.",
		Example: "  collio s3 clean s3://runs/ --idle 1h",
	}
	idle := clean.Flags().Duration("idle", s3.StaleAfter, "spare uploads that have received a part within this `DURATION`")
	cmd := &cobra.Command{
		Use:   "s3",
		Short: "Look after an S3 bucket",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(fileCommand(clean, 1, 1, func(ctx context.Context, args []string) error {
		n, err := s3.AbortStale(ctx, args[0], *idle)
		if err == nil || n > 0 {
			fmt.Fprintf(clean.OutOrStdout(), "uploads aborted: %d\n", n)
		}
		return err
	}))
	return cmd
}
