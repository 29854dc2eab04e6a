package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/collio/collio/internal/hints"
)

// applyConventions gives all commands one style of error for a bad flag, and
// shell completion. It is called once root has its subcommands.
func applyConventions(root *cobra.Command) {
	root.SetFlagErrorFunc(flagError)
	addCompletions(root)

	// Cobra's own two commands would answer a wrong word with help, and succeed.
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		switch cmd.Name() {
		case "help":
			cmd.Args = namesCommand
		case "completion":
			cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
	}
	suggestInGroups(root)
}

// suggestInGroups answers a wrong word in every group below cmd as cobra does
// only at the top.
func suggestInGroups(cmd *cobra.Command) {
	for _, sub := range cmd.Commands() {
		if sub.HasSubCommands() {
			sub.Args, sub.SuggestionsMinimumDistance = unknownMember, 2
			suggestInGroups(sub)
		}
	}
}

// unknownMember refuses the words that are left once group has been found.
func unknownMember(group *cobra.Command, args []string) error {
	err := cobra.NoArgs(group, args)
	if err == nil {
		return nil
	}
	if near := group.SuggestionsFor(args[0]); len(near) > 0 {
		return fmt.Errorf("%w\n\nDid you mean this?\n\t%s", err, strings.Join(near, "\n\t"))
	}
	return fmt.Errorf("%w (see %s --help)", err, group.CommandPath())
}

func namesCommand(cmd *cobra.Command, args []string) error {
	found, rest, err := cmd.Root().Find(args)
	if err == nil && found.HasSubCommands() {
		err = unknownMember(found, rest)
	}
	return err
}

// flagError says "--flag: cause" of a bad value, in place of the words of Go's parsers.
func flagError(cmd *cobra.Command, err error) error {
	bad, ok := errors.AsType[*pflag.InvalidValueError](err)
	if !ok {
		return fmt.Errorf("%w (see %s --help)", err, cmd.CommandPath())
	}
	flag, cause := bad.GetFlag(), bad.Unwrap()
	var complaint string
	switch {
	case flag.Value.Type() == "duration":
		complaint = "is not a duration (try 500ms, 90s or 48h)"
	case flag.Value.Type() == "bool":
		complaint = "is neither true nor false"
	case errors.Is(cause, strconv.ErrRange):
		complaint = "is out of range"
	case errors.Is(cause, strconv.ErrSyntax):
		complaint = "is not a number that this flag takes (see " + cmd.CommandPath() + " --help)"
	default:
		return fmt.Errorf("--%s: %w", flag.Name, cause)
	}
	return fmt.Errorf("--%s: %.40q %s", flag.Name, bad.GetValue(), complaint)
}

func usageError(cmd *cobra.Command) error {
	return fmt.Errorf("usage: %s (see %s --help)", cmd.UseLine(), cmd.CommandPath())
}

// takes accepts from least to most arguments, or any more if most is negative.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || most >= 0 && len(args) > most {
			return usageError(cmd)
		}
		return nil
	}
}

// byteFlag is a flag such as 4MiB.
type byteFlag struct{ bytes *int64 }

func (f byteFlag) Type() string { return "SIZE" }

func (f byteFlag) String() string {
	if *f.bytes < 1<<10 {
		return strconv.FormatInt(*f.bytes, 10)
	}
	return hints.FormatSize(*f.bytes)
}

func (f byteFlag) Set(text string) (err error) {
	*f.bytes, err = hints.ParseSize(text)
	return err
}

// addRanks adds --ranks. Its default depends on the machine, so usage gives it in words.
func addRanks(cmd *cobra.Command, ranks *int, initial int, usage string) {
	cmd.Flags().IntVar(ranks, "ranks", 0, usage)
	*ranks = initial
}

// addRecursive adds -r and its other spelling, -R.
func addRecursive(cmd *cobra.Command, value *bool, usage string) {
	cmd.Flags().BoolVarP(value, "recursive", "r", false, usage)
	cmd.Flags().BoolVarP(value, "Recursive", "R", false, usage)
	cmd.Flags().Lookup("Recursive").Hidden = true
}
