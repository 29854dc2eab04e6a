package release_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/release/record"
)

// Each hint is recorded with those of some typical values that it takes.
func TestRecordOfHints(t *testing.T) {
	var table strings.Builder
	require.NoError(t, hints.WriteMarkdown(&table))
	rows := regexp.MustCompile("(?m)^\\| `(\\w+)` \\| (?:MPI|ROMIO|Collio) \\| ([^|]*) \\|(.*\\|)?$").FindAllStringSubmatch(table.String(), -1)
	var lines []string
	for _, row := range rows {
		key, syntax, effective := row[1], row[2], row[3] != ""
		lines = append(lines, key)
		if !effective {
			continue
		}
		values := []string{"4", "4MiB", "4,4", "0644", "1s", "*:1", "true", "enable", "block,*"}
		if _, err := hints.Parse(map[string]string{key: "any_word"}); err == nil {
			values = append(values, "any_word")
		} else {
			values = append(values, regexp.MustCompile(`[a-z_]+`).FindAllString(syntax, -1)...)
		}
		for _, value := range values {
			if _, err := hints.Parse(map[string]string{key: value}); err == nil {
				lines = append(lines, key+" takes "+value)
			}
		}
	}
	record.Check(t, checkoutDir+"/api/hints.txt", lines)
}

// Names that programs and files outside Collio spell out. They are found in the source.
func TestRecordOfNames(t *testing.T) {
	kinds := map[string]*regexp.Regexp{
		"variable": regexp.MustCompile(`"(COLLIO_[A-Z0-9_]+)"`),
		"json":     regexp.MustCompile(`\bjson:"(\w+)`),
		"toml":     regexp.MustCompile(`\btoml:"(\w+)`),
		"route":    regexp.MustCompile(`"((?:GET|POST) /[^"]*)"`),
		"page":     regexp.MustCompile(`\{"[A-Z]\w+", "(/\w*)", (?:true|false),`),
		"metric":   regexp.MustCompile(`\bout\.put\("(\w+)"`),
		"rpc":      regexp.MustCompile(`_FullMethodName += "([^"]+)"`),
	}
	var (
		object  = regexp.MustCompile(`map\[string\]any\{[^}]*`)
		key     = regexp.MustCompile(`"(\w+)": `)
		setting = regexp.MustCompile(`\w\.[a-z]+\("([a-z_]+)"[,)]`)
	)
	var lines []string
	find := func(kind string, pattern *regexp.Regexp, text []byte) {
		for _, found := range pattern.FindAllSubmatch(text, -1) {
			if word := string(found[1]); !strings.HasPrefix(word, "COLLIO_TEST_") {
				lines = append(lines, kind+" "+word)
			}
		}
	}
	for _, p := range ourPackages(t) {
		for _, name := range p.sources() {
			text, err := os.ReadFile(filepath.Join(p.Dir, name))
			require.NoError(t, err)
			for kind, pattern := range kinds {
				if forTests(p.folder()) || strings.HasSuffix(name, ".pb.go") && kind != "rpc" {
					continue
				}
				if kind == "json" || kind == "toml" {
					kind += " " + path.Base(p.folder())
				}
				find(kind, pattern, text)
			}
			switch p.folder() { // these spell out keys without struct tags
			case "cmd/collio":
				find("json collio", key, bytes.Join(object.FindAll(text, -1), nil))
			case "internal/hsm/config":
				find("toml config", setting, text)
			}
		}
	}
	record.Check(t, checkoutDir+"/api/names.txt", lines)
}

// Each package's tests read its fixtures. This test sees that none is changed to suit new code.
func TestRecordOfFormats(t *testing.T) {
	fixture := regexp.MustCompile(`([^/]+)/testdata/(.*\b(?:v|version)\d+\b.*)`)
	checkout := os.DirFS(checkoutDir)
	var lines []string
	require.NoError(t, fs.WalkDir(checkout, ".", func(name string, entry fs.DirEntry, err error) error {
		if name == ".git" {
			return fs.SkipDir
		}
		found := fixture.FindStringSubmatch(name)
		if err != nil || entry.IsDir() || found == nil {
			return err
		}
		content, err := fs.ReadFile(checkout, name)
		lines = append(lines, fmt.Sprintf("%s %s %.8x", found[1], found[2], sha256.Sum256(content)))
		return err
	}))
	record.Check(t, checkoutDir+"/api/formats.txt", lines)
}
