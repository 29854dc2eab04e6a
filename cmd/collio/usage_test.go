package main

import (
	"io"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/assert"
)

func TestHelpNamesEveryValueInOneWay(t *testing.T) {
	words := map[string]string{"duration": "DURATION", "SIZE": "SIZE"}
	var check func(*cobra.Command)
	check = func(cmd *cobra.Command) {
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			placeholder, _ := pflag.UnquoteUsage(flag)
			assert.NotRegexp(t, "[a-z]", placeholder, "%s --%s", cmd.CommandPath(), flag.Name)
			if want := words[flag.Value.Type()]; want != "" {
				assert.Equal(t, want, placeholder, "%s --%s", cmd.CommandPath(), flag.Name)
			}
		})
		for _, sub := range cmd.Commands() {
			check(sub)
		}
	}
	check(newRootCommand())
}

func TestAnUnknownCommandFails(t *testing.T) {
	for _, group := range [][]string{{}, {"hsm"}, {"hsm", "user"}, {"s3"}, {"completion"}, {"help"}, {"help", "hsm"}} {
		root := newRootCommand()
		root.SetOut(io.Discard)
		root.SetArgs(group)
		assert.NoError(t, root.Execute(), group)
		root.SetArgs(append(group, "bogus"))
		assert.ErrorContains(t, root.Execute(), `unknown command "bogus"`, group)
	}
}
