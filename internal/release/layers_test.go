package release_test

import (
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// layers runs from the bottom up, as the table in docs/architecture.md does from
// its end. A package belongs to the longest folder here that holds it, and imports
// only from its own entry and from earlier lines.
var layers = [][]string{
	{"internal/base"},
	{"storage", "fdomain", "internal/comm/shm", "internal/comm/collective"},
	{"aggregator", "server", "internal/layout", "internal/comm/fabric", "internal/hints"},
	{"internal/comm/mpilink"},
	{"chunkmap", "transport", "internal/comm/team", "internal/base/adopt", "internal/base/localfs"},
	{"internal/comm/agree", "storage/posix", "storage/mem", "storage/s3", "storage/modelled", "storage/storagetest"},
	{"internal/ionode", "internal/hsm"},
	{"storage/ionode", "storage/hsm", "storage/subfile", "storage/superfile"},
	{"internal/engine/registry", "internal/engine/draft"},
	{"internal/engine/listio", "internal/engine/trace", "internal/engine/plan"},
	{"internal/engine/exchange", "internal/engine/service"},
	{"internal/engine/client"},
	{"mpiio"},
	{"mpiio/npy", "mpiio/members"},
	{"internal/tools"},
	{"internal/advisor"},
	{"advisor"},
	{"cmd", "examples", "bench"},
}

// forTests reports whether only tests may import a package. It may import anything.
func forTests(folder string) bool {
	return strings.HasPrefix(folder, "internal/testkit/") || strings.HasPrefix(folder, "internal/release") ||
		strings.HasPrefix(folder, "internal/") && strings.HasSuffix(folder, "test")
}

func layerOf(folder string) (level int, entry string) {
	for i, line := range layers {
		for _, e := range line {
			if (folder == e || strings.HasPrefix(folder, e+"/")) && len(e) > len(entry) {
				level, entry = i, e
			}
		}
	}
	return level, entry
}

// objection says why from may not import to, or returns "".
func objection(from, to string) string {
	fromLevel, fromEntry := layerOf(from)
	toLevel, toEntry := layerOf(to)
	driver := slices.Contains([]string{"posix", "mem", "s3", "modelled", "ionode", "hsm"}, strings.TrimPrefix(to, "storage/"))
	switch {
	case forTests(from):
		return ""
	case forTests(to):
		return "that is for tests"
	case fromEntry == "" || toEntry == "":
		return "one of them has no layer"
	case strings.HasPrefix(from, "internal/engine/") && (driver || strings.HasSuffix(to, "/mpilink")):
		return "the engine knows no concrete driver or transport"
	case fromEntry != toEntry && toLevel >= fromLevel:
		return "that is not below it"
	}
	return ""
}

func TestImportsPointOneWay(t *testing.T) {
	for _, p := range ourPackages(t) {
		for _, name := range p.sources() {
			file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(p.Dir, name), nil, parser.ImportsOnly)
			require.NoError(t, err)
			for _, spec := range file.Imports {
				to, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), modulePrefix)
				if why := objection(p.folder(), to); ours && why != "" {
					t.Errorf("%s/%s imports %s: %s", p.folder(), name, to, why)
				}
			}
		}
	}
}

func TestWrongImportsAreNoticed(t *testing.T) {
	for from, to := range map[string]string{
		"storage":                  "storage/posix",
		"storage/subfile":          "storage/superfile",
		"internal/engine/exchange": "internal/engine/client",
		"internal/engine/service":  "storage/s3",
		"mpiio":                    "internal/testkit/faulty",
		"internal/new":             "storage",
	} {
		assert.NotEmpty(t, objection(from, to), "%s imports %s", from, to)
	}
}

func TestPublicPackagesHaveDocAndExample(t *testing.T) {
	for _, p := range ourPackages(t) {
		if !p.public() {
			continue
		}
		assert.Contains(t, p.GoFiles, "doc.go", p.folder())
		assert.True(t, slices.ContainsFunc(slices.Concat(p.TestGoFiles, p.XTestGoFiles), func(name string) bool {
			text, err := os.ReadFile(filepath.Join(p.Dir, name))
			require.NoError(t, err)
			return strings.Contains(string(text), "\nfunc Example")
		}), "%s has no example", p.folder())
	}
}
