// Package numpytest runs Python scripts that need NumPy, for tests.
package numpytest

import (
	"os/exec"
	"strings"
	"sync"
	"testing"
)

// python is an interpreter that has NumPy. A distribution's modules belong to its
// own python3, which may not be the first on PATH.
var python = sync.OnceValue(func() string {
	for _, name := range []string{"python3", "/usr/bin/python3"} {
		if exec.Command(name, "-c", "import numpy").Run() == nil {
			return name
		}
	}
	return ""
})

// Run runs a script and returns its standard output. It fails the test if the
// script fails or NumPy is missing.
func Run(t testing.TB, script string, args ...string) []byte {
	t.Helper()
	if python() == "" {
		t.Fatal("no python3 has NumPy; on Debian, install python3-numpy")
	}
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), python(), append([]string{script}, args...)...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, &stderr)
	}
	return out
}
