package main

import (
	"context"

	"github.com/spf13/cobra"
)

func init() { subcommands = append(subcommands, newMvCommand) }

func newMvCommand() *cobra.Command {
	var f copyFlags
	cmd := &cobra.Command{
		Use:   "mv [flags] SOURCE... TARGET",
		Short: "Rename files, or move them to other storage",
		Long: `Rename files and directories. Where the storage cannot, they are copied as by cp,
and the source is removed once its copy is on stable storage. The flags for class
and striping apply only to such a copy.`,
		Example: "  collio mv /scratch/run7 hsm://store:7000/runs/",
	}
	f.add(cmd)
	f.addTargetFlags(cmd)
	return fileCommand(cmd, 2, 0, func(ctx context.Context, args []string) error {
		return f.run(func() error { return f.Move(ctx, args[:len(args)-1], args[len(args)-1]) })
	})
}
