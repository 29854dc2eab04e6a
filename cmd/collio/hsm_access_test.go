package main

import (
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/hsmtest"
)

// TestAccessScripts runs the scripts in testdata/access, each with its own service,
// whose name is in $S and whose directory is in $DIR.
func TestAccessScripts(t *testing.T) {
	type key struct{}
	service := func(ts *testscript.TestScript) *hsmtest.Service { return ts.Value(key{}).(*hsmtest.Service) }
	testscript.Run(t, testscript.Params{
		Dir: "testdata/access", RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			s := hsmtest.Start(env.T().(testing.TB), hsmtest.Options{Simulated: true})
			env.Values[key{}] = s
			env.Vars = append(env.Vars, "S=hsm://"+s.Address, "DIR="+s.Dir, "ADMIN="+s.Token, wire.EnvToken+"="+s.Token)
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			// keep NAME: set a variable to the last output.
			"keep": func(ts *testscript.TestScript, _ bool, args []string) {
				ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile("stdout")))
			},
			// hold PATH LABEL: set a write lock, and never give way.
			"hold": func(ts *testscript.TestScript, _ bool, args []string) {
				_, err := service(ts).Client().SetLock(t.Context(), client.Ref{Path: args[0]}, client.LockOptions{Level: client.WriteLock, Label: args[1] + "\x1b[2J"})
				ts.Check(err)
			},
			"stopserver": func(ts *testscript.TestScript, _ bool, _ []string) { service(ts).Stop() },
			"startserver": func(ts *testscript.TestScript, _ bool, _ []string) {
				ts.Check(service(ts).Boot())
				ts.Setenv("S", "hsm://"+service(ts).Address)
			},
		},
	})
}
