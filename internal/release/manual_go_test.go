//go:build mpi && clients

package release_test

import (
	"errors"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A block of Go is a file, declarations, or statements that may use ctx, c and name.
func TestManualGo(t *testing.T) {
	t.Parallel()
	imports := []string{"context", "errors", "fmt", "log", "testing"}
	for _, folder := range slices.Sorted(maps.Values(publicFolders(t))) {
		imports = append(imports, modulePrefix+folder)
	}
	compiled, err := listPackages(append([]string{"-export", "-deps"}, imports...)...)
	require.NoError(t, err)
	files := token.NewFileSet()
	exports := importer.ForCompiler(files, "gc", func(path string) (io.ReadCloser, error) {
		if i := slices.IndexFunc(compiled, func(p listed) bool { return p.ImportPath == path }); i >= 0 {
			return os.Open(compiled[i].Export)
		}
		return nil, os.ErrNotExist
	})

	head := "package snippet\n"
	for _, path := range imports {
		head += fmt.Sprintf("import %q\n", path)
	}
	check := func(text string) (err error) {
		var file *ast.File
		var whole bool
		for _, source := range []string{
			text,
			head + text,
			head + "func _(ctx context.Context, c transport.Comm, name string) error {\n" + text + "return nil\n}",
		} {
			if file, err = parser.ParseFile(files, "snippet.go", source, 0); err == nil {
				whole = source == text
				break
			}
		}
		if err != nil {
			return err
		}
		config := types.Config{Importer: exports, Error: func(fault error) {
			// A part of a program need not use all that it has.
			if whole || !strings.Contains(fault.Error(), "and not used") {
				err = errors.Join(err, fault)
			}
		}}
		_, _ = config.Check("snippet", files, []*ast.File{file}, nil) // the faults are in err
		return err
	}

	require.ErrorContains(t, check("mpiio.Open(c, name)\n"), "not enough arguments")
	for _, page := range manualPages(t) {
		for _, b := range page.blocks {
			if b.language == "go" {
				assert.NoError(t, check(b.text), b.place)
			}
		}
	}
}
