package calibrate

import (
	"context"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/modelled"
	_ "github.com/collio/collio/storage/s3"
)

func TestFitRecoversKnownCosts(t *testing.T) {
	truth := func(extents, bytes float64) float64 { return 2e-3 + 50e-6*extents + bytes/200e6 }
	random := rand.New(rand.NewPCG(1, 2))
	for _, noise := range []float64{0, 0.05} {
		var samples []sample
		for _, s := range slices.Concat(families...) {
			extents, bytes := float64(s.extents), float64(s.bytes())
			samples = append(samples, sample{extents, bytes, truth(extents, bytes) * (1 + noise*(2*random.Float64()-1))})
		}
		level := fitLevel(1, samples)
		for _, unseen := range [][2]float64{{1, 100}, {1, 3e5}, {1, 5e7}, {1000, 8000}, {30, 2e6}} {
			assert.InEpsilon(t, truth(unseen[0], unseen[1]), level.Request(unseen[0], unseen[1]), 1e-6+3*noise, "%v", unseen)
		}
	}
}

func TestFitNeverFalls(t *testing.T) {
	levels := cost.Levels{fitLevel(1, []sample{{1, kib, 5}, {1, 64 * kib, 3}, {1, mib, 1}, {4, 8 * kib, 0}})}
	assert.NoError(t, (&cost.Model{Read: levels, Write: levels}).Check())
}

func TestUnmeasuredWidthsFollowTheMeasured(t *testing.T) {
	p := &probe{cells: map[cell]*timings{}}
	for _, s := range slices.Concat(families...) {
		for _, c := range p.cellsOf(s) { // a backend that serves one request at a time
			p.cells[c] = &timings{read: []float64{float64(c.width) * (1e-3 + float64(s.bytes())/1e8)}}
		}
	}
	levels := p.fitLevels(families, reads)
	assert.InEpsilon(t, 16*(1e-3+16*mib/1e8), levels.Request(16, 1, 16*mib), 1e-6)
}

func TestAColdStartIsLeftOut(t *testing.T) {
	c := cell{shape: shape{1, kib}, width: 1}
	p := &probe{cells: map[cell]*timings{c: {read: []float64{9, 5, 2, 2, 2, 2}}}}
	assert.Equal(t, 2.0, settled(p.cells[c].read))
	assert.Zero(t, p.uncertainty())

	p.cells[c].read = []float64{1, 1.2}
	assert.InDelta(t, 0.091, p.uncertainty(), 1e-3, "half of ln 1.2")
}

func names(t *testing.T, dir string) (all []string) {
	for info, err := range storage.List(t.Context(), dir) {
		require.NoError(t, err)
		all = append(all, info.Name)
	}
	return all
}

// A loaded machine only adds time, so the bounds are from below.
func TestRunSeesTheDelaysAndLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	precious := filepath.Join(dir, "precious")
	require.NoError(t, os.WriteFile(precious, []byte("data"), 0o600))
	m, err := Run(t.Context(), Config{Name: "modelled://link=16MiB,node=1GiB,open=1ms,close=500us,penalty=0@" + precious, Time: LeastTime})
	require.NoError(t, err)
	require.NoError(t, m.Check())
	assert.GreaterOrEqual(t, min(m.Open, m.Create), 1e-3)
	assert.GreaterOrEqual(t, m.Close, 500e-6)
	assert.Greater(t, m.Read.Request(1, 1, 512*kib), 0.5/32)
	assert.Equal(t, 2, m.IONodes)
	assert.Positive(t, m.Processor.Byte)

	assert.Equal(t, []string{"precious"}, names(t, dir))
	data, _ := os.ReadFile(precious)
	assert.Equal(t, "data", string(data))
}

// interruptAt calibrates until the scratch file has been opened so many times.
func interruptAt(t *testing.T, name string, opens int) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var timer *time.Timer
	_, err := Run(ctx, Config{Name: name, Time: DefaultTime, Progress: func(_, _ time.Duration) {
		if opens--; opens == 0 {
			timer = time.AfterFunc(time.Millisecond, cancel)
		}
	}})
	timer.Stop()
	require.ErrorIs(t, err, context.Canceled)
}

func TestInterruptionLeavesNothing(t *testing.T) {
	for opens := 1; opens <= 4; opens++ {
		dir := t.TempDir()
		interruptAt(t, dir, opens)
		assert.Empty(t, names(t, dir))
	}
}

func TestJointBackend(t *testing.T) {
	server := s3test.Fake(t).Proxy(t)
	prefix := server.Use(t)
	interruptAt(t, prefix, 7)
	assert.Empty(t, names(t, prefix))

	// Reading ahead would hide most of this delay.
	const delay = 2 * time.Millisecond
	server.Inject(func(operation string, w http.ResponseWriter, r *http.Request, next http.Handler) {
		if operation == "GetObject" {
			time.Sleep(delay)
		}
		next.ServeHTTP(w, r)
	})
	m, err := Run(t.Context(), Config{Name: prefix, Time: LeastTime})
	require.NoError(t, err)
	require.NoError(t, m.Check())
	assert.NotEmpty(t, m.Upload)
	assert.Greater(t, m.Read.Request(1, 1, 64*kib), delay.Seconds()/2)
	assert.Empty(t, names(t, prefix))
}

func TestScratchName(t *testing.T) {
	dir := t.TempDir()
	for name, prefix := range map[string]string{
		dir: dir + "/", dir + "/": dir + "/", dir + "/new": dir + "/", "new": "", "mem://a": "mem://", "mem://": "mem://",
	} {
		assert.Regexp(t, `^\Q`+prefix+`\Ecollio-calibrate-\w+$`, scratchName(t.Context(), name))
	}
}

func TestRefusals(t *testing.T) {
	for want, c := range map[string]Config{
		"name is empty":             {},
		"out of range":              {Name: ".", Time: time.Nanosecond},
		"cannot use a scratch file": {Name: t.TempDir() + "/missing/"},
	} {
		_, err := Run(t.Context(), c)
		assert.ErrorContains(t, err, want)
	}
}
