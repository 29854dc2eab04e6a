package advise

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/advisor/catalogue"
	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/predict"
	"github.com/collio/collio/internal/engine/trace"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/tools/bench"
)

// calibrated gives mem:// a delay of 10 ms, and 100 MB/s for each of up to eight streams.
func calibrated(t *testing.T) *catalogue.Catalogue {
	t.Setenv(catalogue.Variable, filepath.Join(t.TempDir(), "catalogue.db"))
	c, err := catalogue.Open(t.Context(), true)
	require.NoError(t, err)
	t.Cleanup(func() { c.Close() })
	levels := cost.Levels{{Width: 8, Call: 0.009, Seek: 0.001, Transfer: cost.Curve{{}, {Bytes: 1e6, Seconds: 0.01}}}}
	m := &cost.Model{Open: 0.02, Create: 0.02, Read: levels, Write: levels, Traits: cost.Traits{BlockSize: 4096, StageSize: 64 << 10, Readable: true}}
	require.NoError(t, c.PutBackend(t.Context(), catalogue.Backend{Key: "mem://", Model: m}))
	return c
}

func field() Request {
	return Request{
		Description: predict.Description{Shape: "2048x2048", Access: "(Block, Block)"},
		File:        "mem://field", Ranks: cost.Ranks{Count: 8}, Writes: 1, Reads: 1, Record: true,
	}
}

func TestDeclared(t *testing.T) {
	c := calibrated(t)
	a, err := Declared(t.Context(), field())
	require.NoError(t, err)
	// No hints can beat an open, one delay, and an eighth of the bytes.
	const floor = 0.02 + 0.01 + 32<<20/8/1e8
	assert.InEpsilon(t, floor, a.After.Write, 0.05)
	assert.InEpsilon(t, floor, a.After.Read, 0.05)
	assert.Greater(t, a.Gain, 1.5)
	assert.Contains(t, a.Notes[0], "(Block, Block) does not conform to data stored (Block, *)")
	for _, h := range a.Hints {
		assert.Contains(t, h.Reason, "Without it")
	}

	recorded, err := c.Advice(t.Context(), catalogue.Use{Name: "mem://field", Ranks: 8})
	require.NoError(t, err)
	assert.Equal(t, a.Pairs(), recorded)

	// What is printed is a hints file.
	var text strings.Builder
	a.File = "two\nlines"
	require.NoError(t, a.Print(&text))
	path := filepath.Join(t.TempDir(), "hints")
	require.NoError(t, os.WriteFile(path, []byte(text.String()), 0o600))
	fromFile, err := hints.ReadFile(path)
	require.NoError(t, err)
	direct, _ := hints.Parse(a.Pairs())
	assert.Equal(t, direct, fromFile)
}

func TestAGainWithinTheUncertaintyIsNotAdvised(t *testing.T) {
	w, err := predict.Pattern("block3d", 8<<20, 8, cost.Ranks{Count: 2})
	require.NoError(t, err)
	// Past 1 MiB, bytes seem to go a tenth faster.
	levels := cost.Levels{{Width: 1, Transfer: cost.Curve{{}, {Bytes: 1 << 20, Seconds: 1}, {Bytes: 2 << 20, Seconds: 1.9}}}}
	for uncertainty, advised := range map[float64]bool{0: true, cost.MostUncertainty: false} {
		m := &cost.Model{Read: levels, Write: levels, Uncertainty: uncertainty, Traits: cost.Traits{BlockSize: 4096, StageSize: 1 << 20}}
		a, err := For(t.Context(), predict.Case{Workload: w, Model: m, Writes: 1})
		require.NoError(t, err)
		assert.Equal(t, advised, a.Pairs()["cb_buffer_size"] != "", uncertainty)
	}
}

func TestTheCatalogueRemembersTheArray(t *testing.T) {
	calibrated(t)
	r := field()
	r.Shape, r.Storage = "512x512", "(*, Block)"
	_, err := Declared(t.Context(), r)
	require.NoError(t, err)

	r.Description = predict.Description{Access: "*, block"}
	a, err := Declared(t.Context(), r)
	require.NoError(t, err)
	assert.Contains(t, a.Subject, "2 MiB")
	assert.Contains(t, a.Notes[0], "conforms to data stored (*, Block)")
}

func TestSmallFilesAreSentToASuperfile(t *testing.T) {
	calibrated(t)
	a, err := Declared(t.Context(), Request{Description: predict.Description{Size: "1KiB"}, File: "mem://log*", Ranks: cost.Ranks{Count: 1}, Reads: 50})
	require.NoError(t, err)
	assert.Empty(t, a.Hints)
	assert.Contains(t, strings.Join(a.Notes, "\n"), "collio pack")
}

func TestWithoutCalibration(t *testing.T) {
	t.Setenv(catalogue.Variable, filepath.Join(t.TempDir(), "catalogue.db"))
	a, err := Declared(t.Context(), field())
	require.NoError(t, err)
	assert.Equal(t, map[string]string{"romio_cb_read": "enable", "romio_cb_write": "enable"}, a.Pairs())
	assert.Nil(t, a.After)
	assert.Contains(t, a.Notes[1], "collio calibrate mem://field")

	r := field()
	r.Description = predict.Description{Pattern: "cyclic"}
	_, err = Declared(t.Context(), r)
	assert.ErrorIs(t, err, catalogue.ErrUnknown)
}

func TestTraced(t *testing.T) {
	c, path := calibrated(t), filepath.Join(t.TempDir(), "run.trace")
	t.Setenv(trace.Variable, path)
	config := bench.Config{
		Patterns: []string{"block3d"}, Ranks: 8, Reps: 2, Size: 2 << 20, Element: 8, File: "mem://traced",
		Hints: map[string]string{"cb_nodes": "1", "cb_buffer_size": "16KiB"},
	}
	require.NoError(t, bench.Run(t.Context(), config, &bench.Printer{Results: io.Discard, Notes: io.Discard}))
	t.Setenv(trace.Variable, "")

	all, err := Traced(t.Context(), TraceRequest{Trace: path, Record: true})
	require.NoError(t, err)
	require.Len(t, all, 2, "the write and the read")
	for _, a := range all {
		assert.Contains(t, a.Subject, "runs of 256 B on 8 ranks, 2 MiB")
		// 128 stages, two at a time.
		assert.InEpsilon(t, 0.02+64*(0.01+16384/1e8), a.Before.Write+a.Before.Read, 1e-6)
		assert.Greater(t, a.Gain, 10.0)
	}
	runs, err := c.Runs(t.Context(), "mem://traced")
	require.NoError(t, err)
	require.Len(t, runs, 4)
	assert.EqualValues(t, 2<<20, runs[0].Written)
	_, err = c.Advice(t.Context(), catalogue.Use{Name: "mem://traced", Ranks: 8, Writing: true})
	assert.NoError(t, err)

	_, err = Traced(t.Context(), TraceRequest{Trace: path, Match: "elsewhere"})
	assert.ErrorContains(t, err, "no file in it")
}
