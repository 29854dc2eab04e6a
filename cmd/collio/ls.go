package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/tools/filecopy"
)

func init() { subcommands = append(subcommands, newLsCommand) }

func newLsCommand() *cobra.Command {
	var l filecopy.Lister
	cmd := &cobra.Command{
		Use:   "ls [flags] [NAME...]",
		Short: "List directories",
		Example: `  collio ls -lh hsm://store:7000/runs
  collio ls -R --json s3://runs/7`,
	}
	flags := cmd.Flags()
	flags.Bool("help", false, "help for ls") // frees -h
	long := flags.BoolP("long", "l", false, "show permissions, owner, size and time")
	human := flags.BoolP("human-readable", "h", false, "with -l, show sizes such as 1.5GiB")
	asJSON := flags.Bool("json", false, "print a line of JSON for each entry")
	flags.BoolVarP(&l.All, "all", "a", false, "include names that begin with a dot")
	flags.BoolVarP(&l.Itself, "directory", "d", false, "describe a directory itself, not what is in it")
	flags.BoolVarP(&l.Recursive, "recursive", "R", false, "list subdirectories too")
	flags.BoolVarP(&l.Unsorted, "unsorted", "U", false, "show entries as they arrive")
	flags.BoolP("one", "1", false, "accepted and ignored: there is always one entry on a line")
	return fileCommand(cmd, 0, 0, func(ctx context.Context, args []string) error {
		if len(args) == 0 {
			args = []string{"."}
		}
		out, gap := bufio.NewWriter(cmd.OutOrStdout()), ""
		l.Enter = func(dir string) {
			if len(args) > 1 && !*asJSON {
				fmt.Fprintf(out, "%s%s:\n", gap, filecopy.Quote(dir))
				gap = "\n"
			}
		}
		l.Show = func(e filecopy.Entry) (err error) {
			switch {
			case *asJSON:
				_, err = fmt.Fprintln(out, e.JSON())
			case *long:
				_, err = fmt.Fprintln(out, e.Long(*human))
			default:
				_, err = fmt.Fprintln(out, filecopy.Quote(e.Name))
			}
			gap = "\n"
			return err
		}
		err := filecopy.ForEach(ctx, args, func(name string) error { return l.List(ctx, name) })
		return cmp.Or(err, out.Flush())
	})
}
