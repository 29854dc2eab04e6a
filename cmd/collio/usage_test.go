package main

import (
	"io"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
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

func TestAMistypedCommandGetsASuggestion(t *testing.T) {
	for typed, want := range map[string]string{
		"swep": "\tsweep", "hsm prge": "\tpurge", "hsm user ad": "\tadd", "help hsm prge": "\tpurge", "s3 bogus": "see collio s3 --help",
	} {
		root := newRootCommand()
		root.SetArgs(strings.Fields(typed))
		assert.ErrorContains(t, root.Execute(), want, typed)
	}
}

func TestEveryPlacementThatIsOfferedRuns(t *testing.T) {
	for _, placement := range flagWords["placement"] {
		root := newRootCommand()
		cmd, _, err := root.Find([]string{"sweep"})
		require.NoError(t, err)
		assert.Contains(t, cmd.Flag("placement").Usage, placement)

		args := strings.Fields("sweep --file mem://placements --ranks 2 --size 4KiB --reps 1 --placement " + placement)
		if placement == "list" {
			args = append(args, "--hint", "collio_aggregator_list=1")
		}
		root.SetArgs(append(args, "--out", t.TempDir()))
		root.SetOut(io.Discard)
		assert.NoError(t, root.ExecuteContext(t.Context()), placement)
	}
}
