package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/tools/filecopy"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/hsm" // hsm:// names
)

// fileCommand completes one of the commands that work on names. It takes least
// arguments or more, up to most unless that is 0.
func fileCommand(cmd *cobra.Command, least, most int, run func(ctx context.Context, args []string) error) *cobra.Command {
	cmd.DisableFlagsInUseLine = true
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) < least || most > 0 && len(args) > most {
			return fmt.Errorf("usage: %s (see %s --help)", cmd.UseLine(), cmd.CommandPath())
		}
		err := run(cmd.Context(), args)
		if err == nil || errors.Is(err, context.Canceled) {
			return err
		}
		return errors.New(strings.Join(errorLines(err), "\ncollio: "))
	}
	return cmd
}

// errorLines gives each of the errors that were joined a line, on which a file's
// name cannot command the terminal.
func errorLines(err error) (lines []string) {
	if joined, ok := err.(interface{ Unwrap() []error }); ok && errors.Join(joined.Unwrap()...).Error() == err.Error() {
		for _, err := range joined.Unwrap() {
			lines = append(lines, errorLines(err)...)
		}
		return lines
	}
	return []string{page.Printable(err.Error())}
}

// byteFlag is a flag such as 4MiB.
type byteFlag struct{ bytes *int64 }

func (f byteFlag) Type() string { return "size" }

func (f byteFlag) String() string {
	if *f.bytes == 0 {
		return "0"
	}
	return hints.FormatSize(*f.bytes)
}

func (f byteFlag) Set(text string) (err error) {
	*f.bytes, err = hints.ParseSize(text)
	return err
}

// copyFlags are those of every command that makes files.
type copyFlags struct {
	filecopy.Copier
	stripes uint16
	quiet   bool
}

func (f *copyFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.IntVarP(&f.Jobs, "jobs", "j", filecopy.DefaultJobs, "files, and pieces of files, in progress at once")
	flags.StringVar(&f.Layout.Class, "class", "", "class of service of new hsm:// files (default: chosen by size)")
	flags.Uint16Var(&f.stripes, "stripe-count", 0, "devices that a new hsm:// file is striped over")
	flags.Var(byteFlag{&f.Layout.StripeSize}, "stripe-size", "stripe unit of a new hsm:// file, such as 4MiB")
	flags.BoolVarP(&f.quiet, "quiet", "q", false, "show no progress, even on a terminal")
}

func (f *copyFlags) addTargetFlags(cmd *cobra.Command) {
	cmd.Flags().BoolVarP(&f.Exact, "no-target-directory", "T", false, "take TARGET as the new name, even if it is a directory")
	cmd.Flags().BoolVarP(&f.Keep, "no-clobber", "n", false, "leave files that exist as they are")
	cmd.Flags().BoolP("force", "f", false, "accepted and ignored: nothing is ever asked")
}

// run shows the progress of work, if standard error is a terminal.
func (f *copyFlags) run(work func() error) error {
	f.Layout = storage.Options{Class: f.Layout.Class, StripeSize: f.Layout.StripeSize, StripeCount: int(f.stripes)}
	if f.quiet || !term.IsTerminal(int(os.Stderr.Fd())) {
		return work()
	}
	start, done := time.Now(), make(chan struct{})
	show := func(end string) {
		found, copied := f.Progress.Found.Load(), f.Progress.Copied.Load()
		if found > 0 {
			fmt.Fprintf(os.Stderr, "\r%s of %s (%.0f%%), %s/s, files: %d\x1b[K%s",
				humanize.IBytes(uint64(copied)), humanize.IBytes(uint64(found)), 100*float64(copied)/float64(found),
				humanize.IBytes(uint64(float64(copied)/time.Since(start).Seconds())), f.Progress.Files.Load(), end)
		}
	}
	var shower sync.WaitGroup
	shower.Go(func() {
		for tick := time.Tick(200 * time.Millisecond); ; {
			select {
			case <-tick:
				show("")
			case <-done:
				show("\n")
				return
			}
		}
	})
	defer shower.Wait()
	defer close(done)
	return work()
}
