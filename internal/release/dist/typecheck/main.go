// Typecheck checks the types of a module's packages and tests for other
// platforms, without cgo:
//
//	typecheck GOOS/GOARCH...
//
// go build and go vet would first compile every dependency for each platform,
// which takes minutes. This reads only their declarations.
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

func main() {
	status := 0
	for _, platform := range os.Args[1:] {
		if err := check(".", platform); err != nil {
			fmt.Fprintf(os.Stderr, "# %s\n%v\n", platform, err)
			status = 1
		}
	}
	os.Exit(status)
}

// listed is a package as go list describes it.
type listed struct {
	ImportPath, Dir string
	GoFiles, SFiles []string
	ImportMap       map[string]string
	DepOnly         bool
}

// list returns the packages under dir, their tests and all that they import,
// each after its imports.
func list(dir, goos, goarch string) ([]listed, error) {
	cmd := exec.Command("go", "list", "-buildvcs=false", "-deps", "-test", "-json=ImportPath,Dir,GoFiles,SFiles,ImportMap,DepOnly", "./...")
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), "CGO_ENABLED=0", "GOOS="+goos, "GOARCH="+goarch)
	var complaint strings.Builder
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%sgo list: %w", &complaint, err)
	}
	var packages []listed
	for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
		var p listed
		if err := decoder.Decode(&p); err != nil {
			return nil, fmt.Errorf("go list: %w", err)
		}
		packages = append(packages, p)
	}
	return packages, nil
}

type importer func(path string) (*types.Package, error)

func (f importer) Import(path string) (*types.Package, error) { return f(path) }

// check returns the faults of the packages under dir.
func check(dir, platform string) error {
	goos, goarch, _ := strings.Cut(platform, "/")
	sizes := types.SizesFor("gc", goarch)
	if goos == "" || sizes == nil {
		return fmt.Errorf("%q is not a platform (try darwin/arm64)", platform)
	}
	packages, err := list(dir, goos, goarch)
	if err != nil {
		return err
	}
	positions := token.NewFileSet()
	checked := map[string]*types.Package{"unsafe": types.Unsafe}
	faults := map[string]bool{} // a set, because a package is checked again with its tests
	for _, p := range packages {
		if p.ImportPath == "unsafe" || strings.HasSuffix(p.ImportPath, ".test") {
			continue
		}
		var files []*ast.File
		for _, name := range p.GoFiles {
			file, err := parser.ParseFile(positions, filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution|parser.ParseComments)
			if err != nil {
				return err
			}
			files = append(files, file)
			if p.DepOnly || len(p.SFiles) > 0 {
				continue
			}
			for _, declaration := range file.Decls {
				// The compiler checks this, but go/types does not.
				if f, ok := declaration.(*ast.FuncDecl); ok && f.Body == nil && !linknamed(f) {
					faults[fmt.Sprintf("%v: missing function body", positions.Position(f.Pos()))] = true
				}
			}
		}
		config := types.Config{
			Sizes:            sizes,
			IgnoreFuncBodies: p.DepOnly,
			Error:            func(err error) { faults[err.Error()] = true },
			Importer: importer(func(path string) (*types.Package, error) {
				if variant, ok := p.ImportMap[path]; ok {
					path = variant
				}
				return checked[path], nil
			}),
		}
		checked[p.ImportPath], _ = config.Check(p.ImportPath, positions, files, nil) // Error has had them all
	}
	if len(faults) > 0 {
		return errors.New(strings.Join(slices.Sorted(maps.Keys(faults)), "\n"))
	}
	return nil
}

func linknamed(f *ast.FuncDecl) bool {
	return f.Doc != nil && slices.ContainsFunc(f.Doc.List, func(c *ast.Comment) bool { return strings.HasPrefix(c.Text, "//go:linkname ") })
}
