package main

import (
	"path/filepath"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

var commands = map[string]func(ts *testscript.TestScript, negated bool, args []string){
	// glob PATTERN: some file matches.
	"glob": func(ts *testscript.TestScript, negated bool, args []string) {
		if found := matches(ts, args[0]); (len(found) == 0) != negated {
			ts.Fatalf("%s matches %q", args[0], found)
		}
	},
	// await PATTERN: wait until some file matches.
	"await": func(ts *testscript.TestScript, _ bool, args []string) {
		for deadline := time.Now().Add(time.Minute); len(matches(ts, args[0])) == 0; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				ts.Fatalf("nothing matches %s", args[0])
			}
		}
	},
}

func matches(ts *testscript.TestScript, pattern string) []string {
	found, err := filepath.Glob(ts.MkAbs(pattern))
	ts.Check(err)
	return found
}
