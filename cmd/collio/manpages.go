package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func init() { subcommands = append(subcommands, newManpagesCommand) }

func newManpagesCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "manpages DIR",
		Short:   "Write a manual page for each command",
		Long:    "Write a manual page for each command into DIR, which is made if it is missing.",
		Example: "  collio manpages ~/.local/share/man/man1",
		Args:    takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o777); err != nil {
				return err
			}
			return writeManPages(args[0], cmd.Root(), thisBuild().Version)
		},
	}
}

func writeManPages(dir string, cmd *cobra.Command, version string) error {
	path := filepath.Join(dir, manName(cmd)+".1")
	if err := os.WriteFile(path, []byte(manPage(cmd, version)), 0o666); err != nil {
		return err
	}
	for _, member := range cmd.Commands() {
		if member.IsAvailableCommand() {
			if err := writeManPages(dir, member, version); err != nil {
				return err
			}
		}
	}
	return nil
}

func manName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

// manPage sets a command's help in the macros of man(7). Cobra's generator is
// no use here: it reads help as Markdown, which loses its tables and asterisks.
func manPage(cmd *cobra.Command, version string) string {
	var page strings.Builder
	// line escapes the texts, and leaves the format as it is.
	line := func(format string, texts ...string) {
		escaped := make([]any, len(texts))
		for i, text := range texts {
			escaped[i] = roff(text)
		}
		fmt.Fprintf(&page, format+"\n", escaped...)
	}
	// prose fills paragraphs, and keeps indented lines as they are.
	prose := func(text string) {
		for paragraph := range strings.SplitSeq(strings.Trim(text, "\n"), "\n\n") {
			line(".PP")
			for text := range strings.SplitSeq(paragraph, "\n") {
				if text = strings.ReplaceAll(text, "\t", "  "); strings.HasPrefix(text, " ") {
					line(".EX\n%s\n.EE", text)
				} else {
					line("%s", text)
				}
			}
		}
	}

	line(`.TH %s 1 "" "Collio %s" "Collio Manual"`, strings.ToUpper(manName(cmd)), version)
	line(".nr HY 0\n.nh\n.ad l") // no hyphens, also after .EE, which reads HY
	line(".SH NAME\n%s \\- %s", manName(cmd), cmd.Short)
	cmd.InitDefaultHelpFlag()
	operands := strings.TrimPrefix(cmd.UseLine(), cmd.CommandPath())
	if cmd.HasAvailableSubCommands() {
		operands = " COMMAND" + operands
	}
	line(".SH SYNOPSIS\n\\fB%s\\fR%s", cmd.CommandPath(), operands)
	line(".SH DESCRIPTION")
	prose(cmp.Or(cmd.Long, cmd.Short+"."))

	if cmd.HasAvailableSubCommands() {
		line(".SH COMMANDS")
		for _, member := range cmd.Commands() {
			if member.IsAvailableCommand() {
				line(".TP\n\\fB%s\\fR(1)\n%s", manName(member), member.Short)
			}
		}
	}
	line(".SH OPTIONS")
	option := func(flag *pflag.Flag) {
		if !flag.Hidden {
			// Help has the flag, a gap, and its meaning with any default.
			alone := pflag.NewFlagSet("", pflag.ContinueOnError)
			alone.AddFlag(flag)
			name, meaning, _ := strings.Cut(strings.TrimSpace(alone.FlagUsages()), "  ")
			line(".TP\n\\fB%s\\fR\n%s", name, strings.Join(strings.Fields(meaning), " "))
		}
	}
	cmd.LocalFlags().VisitAll(option)
	cmd.InheritedFlags().VisitAll(option)
	if cmd.Example != "" {
		line(".SH EXAMPLES")
		prose(cmd.Example)
	}
	if cmd.HasParent() {
		line(".SH SEE ALSO\n\\fB%s\\fR(1)", manName(cmd.Parent()))
	}
	return page.String()
}

// roff escapes one line, so that it is printed as it is and can be pasted into a shell.
func roff(text string) string {
	var out strings.Builder
	if strings.HasPrefix(text, ".") {
		out.WriteString(`\&`)
	}
	for _, r := range text {
		if escape, ok := roffEscapes[r]; ok {
			out.WriteString(escape)
		} else if r > '~' {
			fmt.Fprintf(&out, `\[u%04X]`, r)
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

var roffEscapes = map[rune]string{'\\': `\e`, '-': `\-`, '\'': `\(aq`, '"': `\(dq`, '`': `\(ga`, '~': `\(ti`, '^': `\(ha`}
