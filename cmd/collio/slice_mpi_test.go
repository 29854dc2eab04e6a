//go:build mpi

package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/internal/testkit/mpitest"
)

func TestSliceUnderMPI(t *testing.T) {
	data := make([]byte, 5<<20) // enough for every rank to get a tile
	for i := range data {
		data[i] = byte(i % 251)
	}
	header := npyfile.Header{Dtype: npyfile.Native('u', 1), Shape: []int64{int64(len(data))}}.Encode()
	path := filepath.Join(t.TempDir(), "a.npy")
	require.NoError(t, os.WriteFile(path, slices.Concat(header, data), 0o666))
	job := mpitest.Job{Ranks: 3}

	output, err := job.Output(t, "collio", "slice", path, path, "--index", "::-1")
	require.NoError(t, err, output)
	assert.Equal(t, 1, strings.Count(output, "5.0 MiB"), output)

	output, err = job.Output(t, "collio", "slice", path, path, "--index", "0,0")
	require.Error(t, err)
	assert.Equal(t, 1, strings.Count(output, "too many indices"), output)

	slices.Reverse(data)
	got, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.True(t, slices.Equal(slices.Concat(header, data), got))
}
