package release_test

import (
	"encoding/json"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestPlainFilesLinkNoServices(t *testing.T) {
	links := func(library string, packages []listed) bool {
		return slices.ContainsFunc(packages, func(p listed) bool { return strings.HasPrefix(p.ImportPath, library) })
	}
	command, err := listPackages("-deps", "./cmd/collio")
	require.NoError(t, err)
	for _, tags := range []string{"", "mpi"} {
		program, err := listPackages("-deps", "-tags="+tags, "./mpiio")
		require.NoError(t, err)
		for _, library := range []string{"google.golang.org/grpc", "github.com/minio/minio-go", "modernc.org/sqlite"} {
			require.True(t, links(library, command), "%s is no longer in use: name what replaced it", library)
			require.False(t, links(library, program), "with the tags %q, mpiio links %s", tags, library)
		}
	}
}

// go install PACKAGE@VERSION refuses a module with either directive.
func TestModuleHasNoReplaceOrExclude(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "mod", "edit", "-json", checkoutDir+"/go.mod").Output()
	require.NoError(t, err)
	var module struct{ Require, Replace, Exclude []any }
	require.NoError(t, json.Unmarshal(out, &module))
	require.NotEmpty(t, module.Require)
	require.Empty(t, module.Replace)
	require.Empty(t, module.Exclude)
}
