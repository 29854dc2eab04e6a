package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/tools/filecopy"
)

func init() { subcommands = append(subcommands, newMkdirCommand) }

func newMkdirCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "mkdir [flags] NAME...", Short: "Make directories", Example: "  collio mkdir -p hsm://store:7000/runs/7"}
	parents := cmd.Flags().BoolP("parents", "p", false, "make missing parents too, and accept a directory that exists")
	return fileCommand(cmd, 1, 0, func(ctx context.Context, args []string) error {
		return filecopy.ForEach(ctx, args, func(name string) error { return filecopy.Mkdir(ctx, name, *parents) })
	})
}
