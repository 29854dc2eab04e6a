package main

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/stretchr/testify/require"
)

func init() {
	// listening FILE [VARIABLE]: wait for a server or a mover to print its address to
	// FILE, which is then removed, and put the address in VARIABLE.
	commands["listening"] = func(ts *testscript.TestScript, _ bool, args []string) {
		for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
			if text, _ := os.ReadFile(ts.MkAbs(args[0])); strings.HasSuffix(string(text), "\n") {
				if words := strings.Fields(string(text)); len(args) > 1 {
					ts.Setenv(args[1], words[len(words)-1])
				}
				ts.Check(os.Remove(ts.MkAbs(args[0])))
				return
			}
		}
		ts.Fatalf("nothing was printed to %s", args[0])
	}
	// setenv VARIABLE FILE
	commands["setenv"] = func(ts *testscript.TestScript, _ bool, args []string) {
		ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile(args[1])))
	}
}

// TestTheRecoveryPageIsFollowed demands that a script run each of the page's commands, in order.
func TestTheRecoveryPageIsFollowed(t *testing.T) {
	page, err := os.ReadFile("../../docs/storage-recovery.md")
	require.NoError(t, err)
	script, err := os.ReadFile("testdata/script/hsm_recovery.txtar")
	require.NoError(t, err)
	rest, steps := string(script), 0
	for _, block := range strings.Split(string(page), "```sh\n")[1:] {
		block, _, _ = strings.Cut(block, "```")
		for line := range strings.Lines(block) {
			line, _, _ = strings.Cut(line, "#")
			command := strings.Trim(line, " &\n")
			var found bool
			_, rest, found = strings.Cut(rest, command)
			require.True(t, found, "the script does not go on with: %s", command)
			steps++
		}
	}
	require.Greater(t, steps, 15)
}
