package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/tools/filecopy"
)

func init() { subcommands = append(subcommands, newRmCommand) }

func newRmCommand() *cobra.Command {
	var r filecopy.Remover
	cmd := &cobra.Command{Use: "rm [flags] NAME...", Short: "Remove files and directories", Example: "  collio rm -r hsm://store:7000/runs/7"}
	addRecursive(cmd, &r.Recursive, "remove directories and all that is in them")
	cmd.Flags().BoolVarP(&r.Empty, "dir", "d", false, "remove directories that are empty")
	cmd.Flags().BoolVarP(&r.Force, "force", "f", false, "pass over names that do not exist")
	return fileCommand(cmd, 0, 0, func(ctx context.Context, args []string) error {
		if len(args) == 0 && !r.Force {
			return usageError(cmd)
		}
		return filecopy.ForEach(ctx, args, func(name string) error { return r.Remove(ctx, name) })
	})
}
