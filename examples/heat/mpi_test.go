//go:build mpi

package main

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
)

func TestUnderMPI(t *testing.T) {
	program := filepath.Join(t.TempDir(), "heat")
	built, err := exec.CommandContext(t.Context(), "go", "build", "-tags", mpitest.Built.Tags(), "-o", program, ".").CombinedOutput()
	require.NoError(t, err, "%s", built)
	for name, hosts := range map[string]string{"one host": "", "two hosts": "0,1,1"} {
		t.Run(name, func(t *testing.T) {
			e := experiment{size: 41, steps: 20, dir: t.TempDir()}
			output, err := mpitest.Job{Ranks: 3, Hosts: hosts}.Output(t, program, "-size", "41", "-steps", "20", "-out", e.dir)
			require.NoError(t, err, output)
			assert.Contains(t, output, "steps 0 to 10 on 3 ranks")
			assert.Contains(t, output, "steps 10 to 20 on 2 ranks")
			assert.Equal(t, 1, strings.Count(output, "bit for bit"), output)
			checkOutput(t, e)
		})
	}
}
