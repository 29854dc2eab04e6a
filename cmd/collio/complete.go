package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/tools/bench"
)

// flagWords has the values of the flags that take one of a few, or a list of them.
var flagWords = map[string][]string{
	"pattern":    slices.Concat(bench.PatternNames(), bench.ApplicationNames(), []string{"all", "applications"}),
	"order":      {"C", "F"},
	"placement":  {hints.PlaceEven, hints.PlacePerHost, hints.PlaceFirst, hints.PlaceList},
	"align":      {"enable", "disable"},
	"persistent": {"enable", "disable"},
	"mode":       {"write", "read", "both"},
	"rights":     {"r", "w", "rw"},
	"log-format": {"text", "json"},
}

// addCompletions tells the shell what the flags of cmd and its subcommands take.
// It contacts no server.
func addCompletions(cmd *cobra.Command) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if complete := completionOf(flag); complete != nil {
			_ = cmd.RegisterFlagCompletionFunc(flag.Name, complete) // fails if the command has its own
		}
	})
	for _, sub := range cmd.Commands() {
		addCompletions(sub)
	}
}

// completionOf returns nil where the shell's own offer, any file, is right.
func completionOf(flag *pflag.Flag) cobra.CompletionFunc {
	switch placeholder, _ := pflag.UnquoteUsage(flag); {
	case flagWords[flag.Name] != nil:
		return completeList(flagWords[flag.Name])
	case flag.Name == "hint" || flag.Name == "vary":
		return completeHint
	case placeholder == "DIR" || placeholder == "BACKUPS":
		return cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
	case placeholder == "" || placeholder == "FILE" || placeholder == "NAME" || placeholder == "TRACE":
		return nil
	}
	return cobra.NoFileCompletions
}

// completeList completes the word after the last comma.
func completeList(words []string) cobra.CompletionFunc {
	return func(_ *cobra.Command, _ []string, typed string) (found []string, _ cobra.ShellCompDirective) {
		head := typed[:strings.LastIndex(typed, ",")+1]
		for _, word := range words {
			if strings.HasPrefix(head+word, typed) {
				found = append(found, head+word)
			}
		}
		return found, cobra.ShellCompDirectiveNoFileComp
	}
}

// completeHint completes the key of KEY=VALUE.
func completeHint(_ *cobra.Command, _ []string, typed string) (found []string, _ cobra.ShellCompDirective) {
	for _, key := range hints.Keys() {
		if strings.HasPrefix(key, typed) {
			found = append(found, key+"=")
		}
	}
	return found, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace
}
