package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/tools/filecopy"
)

func init() { subcommands = append(subcommands, newUnpackCommand) }

func newUnpackCommand() *cobra.Command {
	var f copyFlags
	var u filecopy.Unpacker
	cmd := &cobra.Command{
		Use:   "unpack [flags] ARCHIVE [DIRECTORY [MEMBER...]]",
		Short: "Take files out of an archive, or list them",
		Long: `Write the members of a tar, gzipped tar or ZIP archive into a directory, by default
the current one, on any storage. Nothing is written outside it. Naming members, or
directories of them, fetches only those.`,
		Example: `  collio unpack hsm://store:7000/run7/frames.tar frames
  collio unpack hsm://store:7000/run7/frames.tar . frame9.png
  collio unpack --list frames.tar`,
	}
	f.add(cmd)
	flags := cmd.Flags()
	flags.BoolVarP(&f.Keep, "no-clobber", "n", false, "leave files that exist as they are")
	flags.Var(byteFlag{&u.MaxSize}, "max-size", "refuse members that add up to more than `SIZE` (default: 100 times the archive, at least 256MiB)")
	flags.BoolVar(&u.NoLinks, "no-links", false, "leave out symbolic links")
	list := flags.BoolP("list", "l", false, "only list the members; no DIRECTORY is given")
	asJSON := flags.Bool("json", false, "list the members, with a line of JSON for each")
	return fileCommand(cmd, 1, 0, func(ctx context.Context, args []string) error {
		u.Archive, u.Only = args[0], args[1:]
		if *list || *asJSON {
			out := bufio.NewWriter(cmd.OutOrStdout())
			err := u.List(ctx, func(e filecopy.Entry) error {
				line := e.Long(false)
				if *asJSON {
					line = e.JSON()
				}
				_, err := fmt.Fprintln(out, line)
				return err
			})
			return cmp.Or(err, out.Flush())
		}
		target := "."
		if len(args) > 1 {
			target, u.Only = args[1], args[2:]
		}
		return f.run(func() error { return f.Unpack(ctx, u, target) })
	})
}
