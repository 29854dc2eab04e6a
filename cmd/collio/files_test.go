package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/stretchr/testify/assert"

	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/ionode"
	"github.com/collio/collio/internal/ionode/ionodetest"
	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/storage"
)

// TestFileCommands runs the same scripts with $R on each kind of storage.
func TestFileCommands(t *testing.T) {
	for kind, start := range map[string]func(*testing.T) string{
		"path": func(t *testing.T) string { return t.TempDir() + "/" },
		"s3":   func(t *testing.T) string { return s3test.Fake(t).Use(t) },
		"hsm": func(t *testing.T) string {
			service := hsmtest.Start(t, hsmtest.Options{Movers: 2, Simulated: true})
			service.Setenv()
			return service.Prefix
		},
		"ionode": func(t *testing.T) string { return ionodetest.Start(t, 1, ionode.Config{}).Name("") },
	} {
		t.Run(kind, func(t *testing.T) {
			prefix := start(t)
			var scripts atomic.Int64
			testscript.Run(t, testscript.Params{
				Dir: "testdata/files/every", Cmds: fileScriptCommands(),
				Condition: func(condition string) (bool, error) { return condition == kind, nil },
				Setup: func(env *testscript.Env) error {
					root := fmt.Sprint(prefix, "r", scripts.Add(1))
					env.Setenv("R", root)
					env.Setenv("TOP", prefix)
					return storage.Mkdir(context.Background(), root)
				},
			})
		})
	}
}

func TestFileCommandsOnPaths(t *testing.T) {
	testscript.Run(t, testscript.Params{Dir: "testdata/files/local", Cmds: fileScriptCommands()})
}

func fileScriptCommands() map[string]func(*testscript.TestScript, bool, []string) {
	return map[string]func(*testscript.TestScript, bool, []string){
		"glob": commands["glob"],
		// run ARGS: "exec collio" without the cost of a process. A name that begins
		// with ./ is in the script's directory.
		"run": func(ts *testscript.TestScript, negated bool, args []string) {
			for i, arg := range args {
				if strings.HasPrefix(arg, "./") {
					args[i] = ts.Getenv("WORK") + arg[1:]
				}
			}
			root := newRootCommand()
			root.SetArgs(args)
			root.SetOut(ts.Stdout())
			stderr, err := ts.Stderr(), root.ExecuteContext(context.Background())
			if err != nil {
				fmt.Fprintln(stderr, "collio:", err)
			}
			if (err != nil) != negated {
				ts.Fatalf("the error is %v", err)
			}
		},
		// oddfile DIR: make a file whose name would command a terminal.
		"oddfile": func(ts *testscript.TestScript, _ bool, args []string) {
			ts.Check(os.WriteFile(ts.MkAbs(args[0])+"/a\x1b[2J\n\u009b\u202eb", nil, 0o600))
		},
	}
}

func TestErrorLinesStayText(t *testing.T) {
	one := &fs.PathError{Op: "open", Path: "a\n\x1b[2J\xff", Err: fs.ErrNotExist}
	assert.Equal(t, []string{`open a\n\x1b[2J\xff: file does not exist`, "EOF and EOF"},
		errorLines(errors.Join(errors.Join(one), fmt.Errorf("%w and %w", io.EOF, io.EOF))))
}
