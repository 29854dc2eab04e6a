package main

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/tools/filecopy"
	_ "github.com/collio/collio/storage/hsm" // hsm:// names
)

// fileCommand completes one of the commands that work on names. It takes least
// arguments or more, up to most unless that is 0.
func fileCommand(cmd *cobra.Command, least, most int, run func(ctx context.Context, args []string) error) *cobra.Command {
	if most == 0 {
		most = -1
	}
	cmd.DisableFlagsInUseLine, cmd.Args = true, takes(least, most)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		err := run(cmd.Context(), args)
		if err == nil || errors.Is(err, context.Canceled) {
			return err
		}
		return errors.New(strings.Join(errorLines(err), "\ncollio: "))
	}
	return cmd
}

// copyFlags are those of every command that makes files.
type copyFlags struct {
	filecopy.Copier
	stripes uint16
	cmd     *cobra.Command
}

func (f *copyFlags) add(cmd *cobra.Command) {
	f.cmd = cmd
	flags := cmd.Flags()
	flags.IntVarP(&f.Jobs, "jobs", "j", filecopy.DefaultJobs, "have `N` files, and pieces of files, in progress at once")
	flags.StringVar(&f.Layout.Class, "class", "", "give new hsm:// files this `CLASS` of service (default: chosen by size)")
	flags.Uint16Var(&f.stripes, "stripe-count", 0, "stripe new hsm:// files `N` wide (default: as their class says)")
	flags.Var(byteFlag{&f.Layout.StripeSize}, "stripe-size", "`SIZE` of the stripe unit of new hsm:// files (default: as their class says)")
	addQuiet(cmd)
}

func (f *copyFlags) addTargetFlags(cmd *cobra.Command) {
	cmd.Flags().BoolVarP(&f.Exact, "no-target-directory", "T", false, "take TARGET as the new name, even if it is a directory")
	cmd.Flags().BoolVarP(&f.Keep, "no-clobber", "n", false, "leave files that exist as they are")
	cmd.Flags().BoolP("force", "f", false, "accepted and ignored: nothing is ever asked")
}

// run shows the progress of work, if standard error is a terminal.
func (f *copyFlags) run(work func() error) error {
	f.Layout.StripeCount = int(f.stripes)
	count := func() (done, total int64) { return f.Progress.Copied.Load(), f.Progress.Found.Load() }
	return newProgress(f.cmd, "copying", true).watch(count, work)
}
