package main

import (
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/collio/collio/internal/release/record"
)

func TestRecordOfCommands(t *testing.T) {
	var lines []string
	var visit func(*cobra.Command)
	visit = func(c *cobra.Command) {
		if c.Hidden {
			return
		}
		name := c.CommandPath()
		lines = append(lines, name)
		for _, alias := range c.Aliases {
			lines = append(lines, c.Parent().CommandPath()+" "+alias)
		}
		flag := func(f *pflag.Flag) {
			lines = append(lines, name+" --"+f.Name+" "+f.Value.Type())
			if f.Shorthand != "" {
				lines = append(lines, name+" -"+f.Shorthand+" for --"+f.Name)
			}
		}
		c.LocalFlags().VisitAll(flag)
		c.InheritedFlags().VisitAll(flag)
		for _, below := range c.Commands() {
			visit(below)
		}
	}
	visit(newRootCommand())
	record.Check(t, "../../api/commands.txt", lines)
}
