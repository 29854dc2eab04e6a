package main

import (
	"image/png"
	"os"
	"testing"

	"codeberg.org/sbinet/npyio"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/transport"
)

func TestMain(m *testing.M) { transport.Main(m.Run) }

// load reads a field with another library than the one that wrote it.
func load(t *testing.T, path string) (field []float64) {
	f, err := os.Open(path)
	require.NoError(t, err)
	defer f.Close()
	require.NoError(t, npyio.Read(f, &field))
	return field
}

// checkOutput compares the files of e with a plain loop over the whole plate.
func checkOutput(t *testing.T, e experiment) {
	start := experiment{size: e.size, dir: t.TempDir()}
	require.NoError(t, transport.Run(t.Context(), 1, start.run))
	want := load(t, start.path("unbroken.npy"))
	require.Contains(t, want, 1.0)
	for range e.steps {
		old := want
		at := func(i, j int) float64 {
			if min(i, j) < 0 || max(i, j) == e.size {
				return 0
			}
			return old[i*e.size+j]
		}
		want = make([]float64, len(old))
		for k := range want {
			i, j := k/e.size, k%e.size
			want[k] = (1-4*diffusion)*at(i, j) + diffusion*(at(i-1, j)+at(i+1, j)+at(i, j-1)+at(i, j+1))
		}
	}
	require.InDeltaSlice(t, want, load(t, e.path("restarted.npy")), 1e-12)

	f, err := os.Open(e.path("heat.png"))
	require.NoError(t, err)
	defer f.Close()
	picture, err := png.Decode(f)
	require.NoError(t, err)
	assert.Equal(t, e.size, picture.Bounds().Dx())
	assert.NotEqual(t, picture.At(0, 0), picture.At(e.size*6/10, e.size*4/10))
}

func TestHeat(t *testing.T) {
	for _, ranks := range []int{1, 2, 5, 23} {
		e := experiment{size: 23, steps: 31, dir: t.TempDir()}
		require.NoError(t, transport.Run(t.Context(), ranks, e.run))
		checkOutput(t, e)
	}
}

func TestOneWrongBitIsNoticed(t *testing.T) {
	e := experiment{size: 16, steps: 4, dir: t.TempDir()}
	require.NoError(t, transport.Run(t.Context(), 2, e.run))
	b, err := os.ReadFile(e.path("restarted.npy"))
	require.NoError(t, err)
	b[len(b)-8] ^= 1
	require.NoError(t, os.WriteFile(e.path("restarted.npy"), b, 0o666))
	assert.ErrorContains(t, transport.Run(t.Context(), 1, e.compare), "cell (15, 15)")
}

func TestTooManyRanks(t *testing.T) {
	assert.ErrorContains(t, transport.Run(t.Context(), 5, experiment{size: 4}.run), "-size must be at least")
}
