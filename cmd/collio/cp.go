package main

import (
	"context"

	"github.com/spf13/cobra"
)

func init() { subcommands = append(subcommands, newCpCommand) }

func newCpCommand() *cobra.Command {
	var f copyFlags
	cmd := &cobra.Command{
		Use:   "cp [flags] SOURCE... TARGET",
		Short: "Copy files between any kinds of storage",
		Long: `Copy files and directories between paths and ionode://, hsm:// and s3:// names.

A file appears whole or not at all, and is on stable storage when cp ends. So does
a new directory, with all that is in it, except on s3://. There, and in a directory
that exists already, each file appears whole by itself.`,
		Example: `  collio cp result.dat hsm://store:7000/runs/
  collio cp -r --stripe-count 4 /scratch/run7 hsm://store:7000/runs/run7`,
	}
	f.add(cmd)
	f.addTargetFlags(cmd)
	addRecursive(cmd, &f.Recursive, "copy directories and all that is in them")
	return fileCommand(cmd, 2, 0, func(ctx context.Context, args []string) error {
		return f.run(func() error { return f.Copy(ctx, args[:len(args)-1], args[len(args)-1]) })
	})
}

// addRecursive adds -r and its other spelling, -R.
func addRecursive(cmd *cobra.Command, value *bool, usage string) {
	cmd.Flags().BoolVarP(value, "recursive", "r", false, usage)
	cmd.Flags().BoolVarP(value, "Recursive", "R", false, usage)
	cmd.Flags().Lookup("Recursive").Hidden = true
}
