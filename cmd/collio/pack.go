package main

import (
	"context"

	"github.com/spf13/cobra"
)

func init() { subcommands = append(subcommands, newPackCommand) }

func newPackCommand() *cobra.Command {
	var f copyFlags
	cmd := &cobra.Command{
		Use:   "pack [flags] SOURCE... ARCHIVE",
		Short: "Put many small files in one archive",
		Long: `Put files and directories in one archive, on any storage: a tar file with an index,
or a compressed ZIP file if its name ends in .zip. It appears whole or not at all.

A directory that is the only source gives what is in it. Otherwise each source is a
member under the last part of its name.`,
		Example: `  collio pack frames/ hsm://store:7000/run7/frames.tar
  collio pack --append frame9.png hsm://store:7000/run7/frames.tar`,
	}
	f.add(cmd)
	add := cmd.Flags().BoolP("append", "a", false, "add to a tar archive, and create it only if it is missing")
	return fileCommand(cmd, 2, 0, func(ctx context.Context, args []string) error {
		return f.run(func() error { return f.Pack(ctx, args[:len(args)-1], args[len(args)-1], *add) })
	})
}
