//go:build clients && mpi

package bench

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/mpitest"
)

func compile(t *testing.T, compiler, source string, flags ...string) string {
	t.Helper()
	program := filepath.Join(t.TempDir(), "program")
	out, err := exec.CommandContext(t.Context(), compiler, append([]string{"-O1", "-o", program, source}, flags...)...).CombinedOutput()
	require.NoError(t, err, "%s", out)
	return program
}

func TestPatternsAreThoseOfWorkloadsC(t *testing.T) {
	dump := compile(t, "mpicc.mpich", "testdata/dump.c")
	const size, side = 3_000_001, 72
	theirBlank := binary.NativeEndian.AppendUint64(nil, math.Float64bits(-1))
	for _, p := range patterns {
		for _, ranks := range []int{2, 5, 12} {
			theirs, err := exec.CommandContext(t.Context(), dump, p.name, fmt.Sprint(size), fmt.Sprint(side), fmt.Sprint(ranks)).Output()
			require.NoError(t, err)
			var ours []byte
			for _, s := range shares(t, p, size, 8, ranks) {
				ours, err = binary.Append(ours, binary.NativeEndian, []int64{s.total, s.cells, s.calls, s.piece})
				require.NoError(t, err)
				ours = append(ours, bytes.ReplaceAll(s.content(8), bytes.Repeat([]byte{0xff}, 8), theirBlank)...)
			}
			require.True(t, bytes.Equal(theirs, ours), "%s on %d ranks", p.name, ranks)
		}
	}
}

func TestPatternsAreThoseOfApplicationsC(t *testing.T) {
	dump := compile(t, "mpicc.mpich", "testdata/dump_applications.c")
	for _, p := range applications {
		for ranks, rank := range map[int]int{7: 3, 24: 17} {
			theirs, err := exec.CommandContext(t.Context(), dump, p.name, fmt.Sprint(rank), fmt.Sprint(ranks)).Output()
			require.NoError(t, err)
			s := shares(t, p, DefaultSize, word, ranks)[rank]
			ours, err := binary.Append(nil, binary.NativeEndian, []int64{int64(p.files(DefaultSize)), s.total, s.cells})
			require.NoError(t, err)
			require.True(t, bytes.Equal(theirs, append(ours, s.content(word)...)), "%s on %d ranks", p.name, ranks)
		}
	}
}

// One pattern for each library. The program checks the values itself.
func TestLibrariesC(t *testing.T) {
	// Debian's flags miss netCDF's parallel headers.
	const ask = `echo "-I$(pkg-config --variable=prefix netcdf-mpi)/include" && pkg-config --cflags --libs netcdf-mpi hdf5-openmpi pnetcdf`
	flags, err := exec.CommandContext(t.Context(), "sh", "-c", ask).Output()
	require.NoError(t, err, "install libnetcdf-mpi-dev, libhdf5-openmpi-dev and libpnetcdf-dev")
	program := compile(t, "mpicc.openmpi", "../../../bench/peers/libraries.c", strings.Fields(string(flags))...)
	job := mpitest.Job{Ranks: 3, MPI: mpitest.OpenMPI, Dir: t.TempDir()}
	// The least size leaves fields one cell deep.
	for pattern, cells := range map[string]int{"h5-series": 4 * 20 * 64 * 64, "nc4-deflate": 4 * 5 * 128 * 128, "pnc-batch": 200 * 8 * 32 * 64} {
		out, err := job.Output(t, program, pattern, "data", "1", "8")
		require.NoError(t, err, out)
		var r Result
		require.NoError(t, json.NewDecoder(strings.NewReader(out[max(strings.Index(out, "{"), 0):])).Decode(&r), out)
		require.EqualValues(t, 4*cells, r.Bytes, pattern)
		require.NoFileExists(t, filepath.Join(job.Dir, "data"))
	}
}
