//go:build clients

package superfile

import (
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/storage"
)

// run requires a tool to succeed without a word of warning.
func run(t *testing.T, dir string, args ...string) {
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "LC_ALL=C.UTF-8")
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%v: %s", args, out)
	require.Empty(t, string(out), args)
}

func TestToolsReadOurArchives(t *testing.T) {
	plain, zipped := create(t, "a.tar", List(Bytes("a.txt", []byte("replaced later")))), create(t, "a.zip", sample())
	require.NoError(t, Append(t.Context(), plain, storage.Options{}, sample()))
	for _, args := range [][]string{
		{"tar", "-xf", plain}, {"unzip", "-q", zipped},
		{"python3", "-W", "ignore", "-c", "import sys, tarfile; tarfile.open(sys.argv[1]).extractall()", plain},
	} {
		dir := t.TempDir()
		run(t, dir, args...)
		for name, want := range sampleFiles {
			assert.Equal(t, want, string(readFile(t, filepath.Join(dir, name))), args[0])
		}
		top, err := os.ReadDir(dir)
		require.NoError(t, err)
		assert.Len(t, top, 3, "the index is no member")
	}
}

func TestWeReadToolsArchives(t *testing.T) {
	dir, ours := t.TempDir(), create(t, "a.tar", sample())
	run(t, dir, "tar", "-xf", ours)
	require.NoError(t, os.Link(dir+"/a.txt", dir+"/hard"))
	want := maps.Clone(sampleFiles)
	want["hard"] = "alpha"
	for _, script := range []string{
		`tar --format=gnu -cf "$0" .`, `tar --format=pax -cf "$0" .`, `tar -czf "$0" *`, `zip -qry "$0" .`, `zip -qry0 "$0" .`,
		`python3 -m tarfile -c "$0" .`, `python3 -m zipfile -c "$0" *`,
	} {
		name := filepath.Join(t.TempDir(), "made.by")
		run(t, dir, "sh", "-c", script, name)
		assert.Equal(t, want, contents(t, name), script)
	}

	// Tar appends over the start of the index, and then Append goes on after it.
	run(t, dir, "tar", "-rf", ours, "hard")
	assert.Equal(t, want, contents(t, ours))
	require.NoError(t, Append(t.Context(), ours, storage.Options{}, List(Bytes("last", []byte("one")))))
	run(t, dir, "tar", "-xf", ours, "hard", "last")
	assert.Equal(t, "one", string(readFile(t, dir+"/last")))
}
