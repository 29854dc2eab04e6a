package release_test

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/release/record"
)

func TestRecordOfGoAPI(t *testing.T) {
	var public []string
	for _, p := range ourPackages(t) {
		if p.public() {
			public = append(public, p.ImportPath)
		}
	}
	compiled, err := listPackages(append([]string{"-export"}, public...)...)
	require.NoError(t, err)
	load := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(compiled[slices.IndexFunc(compiled, func(p listed) bool { return p.ImportPath == path })].Export)
	})

	var lines []string
	for _, p := range compiled {
		pkg, err := load.Import(p.ImportPath)
		require.NoError(t, err)
		d := describer{pkg: pkg}
		d.add("package")
		for _, name := range pkg.Scope().Names() {
			if o := pkg.Scope().Lookup(name); o.Exported() {
				d.object(o)
			}
		}
		for _, line := range d.lines {
			lines = append(lines, p.folder()+": "+line)
		}
	}
	record.Check(t, checkoutDir+"/api/go.txt", lines)
}

// describer writes a line for each thing that a program can rely on. The names of
// parameters and of internal types are no part of that.
type describer struct {
	pkg   *types.Package
	lines []string
}

func (d *describer) add(format string, args ...any) {
	d.lines = append(d.lines, fmt.Sprintf(format, args...))
}

func (d *describer) object(o types.Object) {
	switch o := o.(type) {
	case *types.Const:
		d.add("const %s %s = %s", o.Name(), d.text(o.Type()), o.Val().ExactString())
	case *types.Var:
		d.add("var %s %s", o.Name(), d.text(o.Type()))
	case *types.Func:
		d.add("func %s%s", o.Name(), d.signature(o.Signature()))
	case *types.TypeName:
		d.definition(o.Name(), o.Type())
	}
}

func (d *describer) definition(name string, t types.Type) {
	switch u := t.Underlying().(type) {
	case *types.Interface:
		// One line, because a further method breaks those who implement it.
		var parts []string
		for m := range u.Methods() {
			parts = append(parts, m.Name()+d.signature(m.Signature()))
		}
		if !u.IsMethodSet() {
			for e := range u.EmbeddedTypes() {
				parts = append(parts, d.text(e))
			}
		}
		d.add("type %s interface { %s }", name, strings.Join(parts, "; "))
		return
	case *types.Struct:
		d.add("type %s struct", name)
		if types.Comparable(u) {
			d.add("type %s is comparable", name)
		}
		for f := range u.Fields() {
			if f.Exported() {
				d.add("field %s.%s %s", name, f.Name(), d.text(f.Type()))
			}
		}
	default:
		d.add("type %s %s", name, d.text(u))
	}
	onValue := types.NewMethodSet(t)
	for m := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if f := m.Obj().(*types.Func); f.Exported() {
			receiver := name
			if onValue.Lookup(f.Pkg(), f.Name()) == nil {
				receiver = "*" + name
			}
			d.add("method (%s) %s%s", receiver, f.Name(), d.signature(f.Signature()))
		}
	}
}

func (d *describer) signature(s *types.Signature) string {
	tuple := func(t *types.Tuple) (parts []string) {
		for v := range t.Variables() {
			parts = append(parts, d.text(v.Type()))
		}
		return parts
	}
	var text string
	for p := range s.TypeParams().TypeParams() {
		text += fmt.Sprintf("[%s %s]", p, d.text(p.Constraint()))
	}
	in, out := tuple(s.Params()), tuple(s.Results())
	if s.Variadic() {
		in[len(in)-1] = "..." + strings.TrimPrefix(in[len(in)-1], "[]")
	}
	text += "(" + strings.Join(in, ", ") + ")"
	if len(out) > 0 {
		text += " (" + strings.Join(out, ", ") + ")"
	}
	return text
}

func (d *describer) text(t types.Type) string {
	if s, ok := t.(*types.Signature); ok {
		return "func" + d.signature(s)
	}
	return types.TypeString(t, func(p *types.Package) string {
		if p == d.pkg || strings.Contains(p.Path(), "/internal/") {
			return ""
		}
		return p.Name()
	})
}
