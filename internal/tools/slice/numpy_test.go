//go:build clients

package slice

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/layout/npyfile/numpytest"
)

// TestAgainstNumPy compares whole files, byte for byte, and which indices fail.
func TestAgainstNumPy(t *testing.T) {
	dir := t.TempDir()
	var cases []struct {
		Index, Order, Error string
		Axes                []int
	}
	require.NoError(t, json.Unmarshal(numpytest.Run(t, "testdata/oracle.py", "make", dir), &cases))
	written := 0
	for i, c := range cases {
		stem := filepath.Join(dir, fmt.Sprint(i))
		err := run(t, 1+i%3, Job{
			Input: stem + ".in.npy", Output: stem + ".got.npy", Index: c.Index, Axes: c.Axes,
			Order: map[string]Order{"C": COrder, "F": FortranOrder}[c.Order], memory: int64(i % 2 * 100),
		})
		if c.Error != "" {
			require.Error(t, err, "case %d: %+v", i, c)
			continue
		}
		require.NoError(t, err, "case %d: %+v", i, c)
		require.True(t, bytes.Equal(contents(t, stem+".want.npy"), contents(t, stem+".got.npy")), "case %d: %+v", i, c)
		written++
	}
	require.Greater(t, written, len(cases)/2)
	require.Equal(t, fmt.Sprintln(written), string(numpytest.Run(t, "testdata/oracle.py", "check", dir)))
}
