// Package record compares what Collio offers with the files in api/, which hold
// one promise on each line.
package record

import (
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var add = flag.Bool("record", false, "add new promises to the files in api/")

// Check fails if the file at path has a line that offered lacks, or the reverse.
// With -record, new lines are added to the file. None is ever dropped.
func Check(t *testing.T, path string, offered []string) {
	t.Helper()
	require.NotEmpty(t, offered, "found nothing to compare with %s", path)
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })

	if broken := Missing(promised, offered); len(broken) > 0 {
		t.Errorf("%s promises these, and they are gone or changed:\n%s", path, strings.Join(broken, "\n"))
	}
	added := Missing(offered, promised)
	switch {
	case len(added) == 0:
	case *add:
		all := slices.Sorted(slices.Values(append(promised, added...)))
		require.NoError(t, os.WriteFile(path, []byte(strings.Join(all, "\n")+"\n"), 0o666))
	default:
		t.Errorf("%s lacks these; to promise them for good, run this test with -record:\n%s", path, strings.Join(added, "\n"))
	}
}

// Missing returns the lines of want that are not in have, sorted and once each.
func Missing(want, have []string) []string {
	have = slices.Sorted(slices.Values(have))
	return slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(want))), func(line string) bool {
		_, found := slices.BinarySearch(have, line)
		return found
	})
}
