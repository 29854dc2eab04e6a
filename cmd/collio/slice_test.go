package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/layout/npyfile"
)

// goldenArrays holds files that NumPy wrote.
const goldenArrays = "../../internal/layout/npyfile/testdata/golden"

func TestSliceScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata/slice", RequireExplicitExec: true, Cmds: commands,
		Setup: func(env *testscript.Env) error { return os.CopyFS(env.WorkDir, os.DirFS(goldenArrays)) },
	})
}

// longSlice returns a command that would take minutes to replace a file by a
// sample of itself. The file is sparse, and alone in its directory.
func longSlice(t *testing.T) (cmd *exec.Cmd, path string, size int64) {
	const length = 256 << 30
	path = filepath.Join(t.TempDir(), "a.npy")
	header := npyfile.Header{Dtype: npyfile.Native('u', 1), Shape: []int64{length}}.Encode()
	size = int64(len(header)) + length
	require.NoError(t, os.WriteFile(path, header, 0o666))
	require.NoError(t, os.Truncate(path, size))
	return exec.CommandContext(t.Context(), "collio", "slice", path, path, "--index", "::-4000", "--ranks", "2"), path, size
}

func TestSliceInterrupted(t *testing.T) {
	for _, signal := range []os.Signal{os.Interrupt, syscall.SIGTERM} {
		cmd, path, size := longSlice(t)
		files := func() int {
			entries, _ := os.ReadDir(filepath.Dir(path))
			return len(entries)
		}
		var output strings.Builder
		cmd.Stdout, cmd.Stderr = &output, &output
		require.NoError(t, cmd.Start())
		require.Eventually(t, func() bool { return files() == 2 }, time.Minute, time.Millisecond)
		require.NoError(t, cmd.Process.Signal(signal))
		require.Error(t, cmd.Wait())

		assert.Equal(t, "collio: interrupted before "+path+" was complete\n", output.String())
		assert.Equal(t, 1, files())
		info, err := os.Stat(path)
		require.NoError(t, err)
		assert.Equal(t, size, info.Size())
	}
}
