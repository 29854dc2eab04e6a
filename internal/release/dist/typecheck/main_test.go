package main

import (
	"os"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/require"
)

func TestFindsWhatOnlyAnotherPlatformRefuses(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, fstest.MapFS{
		"go.mod":             {Data: []byte("module example\ngo 1.26\n")},
		"low/low_linux.go":   {Data: []byte("package low\nconst Flag = 1\n")},
		"low/low.go":         {Data: []byte("package low\nfunc kernel()\n")},
		"low/kernel_amd64.s": {},
		"high.go":            {Data: []byte("package high\nimport \"example/low\"\nfunc f() int { return low.Flag }\n")},
		"high_linux.go":      {Data: []byte("package high\nconst direct = true\n")},
		"high_test.go":       {Data: []byte("package high\nvar _ = direct\n")},
	}))
	require.NoError(t, check(dir, "linux/amd64"))
	require.ErrorContains(t, check(dir, "linux/arm64"), "low.go:2:1: missing function body")
	err := check(dir, "darwin/amd64")
	require.ErrorContains(t, err, "high.go:3:27: undefined: low.Flag")
	require.ErrorContains(t, err, "high_test.go:2:9: undefined: direct")
	require.ErrorContains(t, check(dir, "darwin"), "not a platform")
}
