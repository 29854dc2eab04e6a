package mpitest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Build compiles a main package with the given build tags and further
// KEY=VALUE pairs for the go command, and returns the program's path.
func Build(t testing.TB, pkg, tags string, env ...string) string {
	t.Helper()
	program := filepath.Join(t.TempDir(), "program")
	cmd := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-tags="+tags, "-o", program, pkg)
	cmd.Env = append(os.Environ(), env...)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %v\n%s", cmd, err, out)
	}
	return program
}
