package filecopy

import (
	"io/fs"
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAMistypedSchemeMakesNoLocalDirectory(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, name := range []string{"hms://host:7765/run", "hsm:/host:7765/run", "HSM://host:7765/run", "gs://bucket/"} {
		require.ErrorContains(t, Mkdir(t.Context(), name, true), "put ./ before it", name)
		err := explainParent(t.Context(), join(name, "field.npy"), fs.ErrNotExist)
		require.ErrorContains(t, err, "starts with hsm://", name)
		require.NotContains(t, err.Error(), "mkdir -p", name)
	}
	made, err := os.ReadDir(".")
	require.NoError(t, err)
	require.Empty(t, made)

	for _, c := range [][2]string{{"run:/a", "run:/a"}, {"file://b/c", "b/c"}, {"./hms://d", "hms:/d"}, {"hms://e/f", "hms:/e/f"}} {
		require.NoError(t, Mkdir(t.Context(), c[0], true))
		require.DirExists(t, c[1])
	}
}

func TestARelativeFileNameHasAParent(t *testing.T) {
	t.Chdir(t.TempDir())
	require.NoError(t, Mkdir(t.Context(), "file://a", false)) // syncs it, as cp -r, mv and rm do
	require.DirExists(t, "a")
	require.Equal(t, fs.ErrNotExist, explainParent(t.Context(), "file://b", fs.ErrNotExist))
}
