package release_test

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

const (
	modulePrefix = "github.com/collio/collio/"
	checkoutDir  = "../.."
)

// listed is a package, as go list describes it.
type listed struct {
	ImportPath, Dir, Export, Name string
	GoFiles, CgoFiles             []string
	IgnoredGoFiles                []string
	TestGoFiles, XTestGoFiles     []string
}

// folder is the package's path in the module.
func (p listed) folder() string { return strings.TrimPrefix(p.ImportPath, modulePrefix) }

func (p listed) public() bool {
	return p.Name != "main" && !slices.Contains(strings.Split(p.folder(), "/"), "internal")
}

// sources lists the files that are not tests, under any build tags.
func (p listed) sources() []string {
	return slices.DeleteFunc(slices.Concat(p.GoFiles, p.CgoFiles, p.IgnoredGoFiles), func(name string) bool {
		return strings.HasSuffix(name, "_test.go")
	})
}

func listPackages(args ...string) ([]listed, error) {
	cmd := exec.Command("go", append([]string{"list", "-json"}, args...)...)
	cmd.Dir = checkoutDir
	out, err := cmd.Output()
	var all []listed
	for d := json.NewDecoder(bytes.NewReader(out)); err == nil && d.More(); {
		all = append(all, listed{})
		err = d.Decode(&all[len(all)-1])
	}
	return all, err
}

// With the tag mpi, those that exist only for MPI are listed too; nothing is compiled.
var listOnce = sync.OnceValues(func() ([]listed, error) { return listPackages("-e", "-tags=mpi,clients", "./...") })

func ourPackages(t *testing.T) []listed {
	all, err := listOnce()
	require.NoError(t, err)
	require.NotEmpty(t, all)
	return all
}
