package slice

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func golden(name string) string {
	return filepath.Join("..", "..", "layout", "npyfile", "testdata", "golden", name+".npy")
}

func contents(t *testing.T, path string) []byte {
	b, err := os.ReadFile(path)
	require.NoError(t, err)
	return b
}

// run returns the job's error, having checked that every rank got the same.
func run(t *testing.T, ranks int, job Job) error {
	errs := make([]error, ranks)
	require.NoError(t, transport.Run(t.Context(), ranks, func(ctx context.Context, c transport.Comm) error {
		_, errs[c.Rank()] = Run(ctx, c, job)
		return nil
	}))
	for _, err := range errs {
		require.Equal(t, fmt.Sprint(errs[0]), fmt.Sprint(err))
	}
	return errs[0]
}

func TestGolden(t *testing.T) {
	for _, c := range []struct {
		in, want string
		job      Job
	}{
		{"cube", "cube_cut", Job{Index: "::-1, 1, None, -4::2"}},
		{"cube", "cube_fortran", Job{Order: FortranOrder}},
		{"cube_fortran", "cube", Job{Order: COrder}},
		{"cube_big_fortran", "cube_big_fortran", Job{}},
		{"version2", "cube", Job{}},
		{"version3", "version3", Job{Index: "..."}},
		{"records", "records_cut", Job{Index: ":,::-2"}},
		{"vector", "vector", Job{Order: FortranOrder}},
		{"scalar", "scalar", Job{Index: "()"}},
		{"empty", "empty", Job{Index: "::-1", Order: FortranOrder}},
	} {
		c.job.Input, c.job.Output = golden(c.in), filepath.Join(t.TempDir(), "out.npy")
		require.NoError(t, run(t, 3, c.job))
		assert.Equal(t, contents(t, golden(c.want)), contents(t, c.job.Output), "%s to %s", c.in, c.want)
	}
}

// pick is the positions that the model takes from one axis of the input.
type pick struct {
	axis      int
	positions []int64
}

// randomJob returns an index and an order of axes, and what they take: the picks
// of the result's axes, and those that integers fix.
func randomJob(r *rand.Rand, shape []int64) (job Job, kept, fixed []pick) {
	var terms []string
	for axis, n := range shape {
		p := pick{axis: axis}
		first, step := r.Int64N(n), []int64{1, 1, -1, 2, -2, 3, -7}[r.IntN(7)]
		if r.IntN(8) == 0 {
			terms, fixed = append(terms, fmt.Sprint(first-n)), append(fixed, pick{axis, []int64{first}})
			continue
		}
		limit := 1 + r.IntN(int(n))
		if r.IntN(2) == 0 {
			first, limit = max(0, -step/abs(step))*(n-1), int(n)
		}
		i := first
		for ; 0 <= i && i < n && len(p.positions) < limit; i += step {
			p.positions = append(p.positions, i)
		}
		terms, kept = append(terms, fmt.Sprintf("%d:%d:%d", first, i-n*min(max(-i, 0), 1), step)), append(kept, p)
	}
	job = Job{Index: strings.Join(terms, ","), Order: Order(1 + r.IntN(2))}
	if r.IntN(2) == 0 {
		job.Axes = r.Perm(len(kept))
		before := slices.Clone(kept)
		for i, axis := range job.Axes {
			kept[i] = before[axis]
		}
	}
	return job, kept, fixed
}

// model copies element by element. picks are in the output's order, slowest first.
func model(out []byte, in npyfile.Header, data []byte, picks []pick, at []int64) []byte {
	if len(picks) > 0 {
		for _, at[picks[0].axis] = range picks[0].positions {
			out = model(out, in, data, picks[1:], at)
		}
		return out
	}
	var element int64
	for k := range at {
		if in.Fortran {
			k = len(at) - 1 - k
		}
		element = element*in.Shape[k] + at[k]
	}
	return append(out, data[element*in.Dtype.Size:][:in.Dtype.Size]...)
}

func TestAgainstModel(t *testing.T) {
	dir, driver := t.TempDir(), faulty.New()
	for seed := range uint64(300) {
		r := rand.New(rand.NewPCG(seed, 1))
		size := []int64{1, 2, 3, 4, 8, 16, 300}[r.IntN(7)]
		in := npyfile.Header{Dtype: npyfile.Dtype{Descr: fmt.Sprintf("'|V%d'", size), Size: size}, Fortran: r.IntN(2) == 0}
		total := size
		for range r.IntN(6) {
			n := 1 + r.Int64N(min([]int64{3, 12, 150}[r.IntN(3)], 100_000/total))
			in.Shape, total = append(in.Shape, n), total*n
		}
		data := make([]byte, total)
		_, _ = rand.NewChaCha8([32]byte{byte(seed)}).Read(data)
		input, output := filepath.Join(dir, fmt.Sprint("in", seed)), filepath.Join(dir, fmt.Sprint("out", seed))
		require.NoError(t, os.WriteFile(input, append(in.Encode(), data...), 0o666))

		job, kept, fixed := randomJob(r, in.Shape)
		job.Input, job.Output = driver.Name(input), driver.Name(output)
		job.memory = []int64{total/50 + 1, total/7 + 1, maxBuffer}[r.IntN(3)]
		gap := []int64{0, 20, 4096}[r.IntN(3)]
		driver.Reset()
		driver.SetTraits(func(t *storage.Traits) { t.ReadGap, t.WriteGap = gap, 2*gap })
		require.NoError(t, run(t, 1+r.IntN(4), job), "seed %d", seed)

		out := npyfile.Header{Dtype: in.Dtype, Fortran: job.Order == FortranOrder}
		for _, p := range kept {
			out.Shape = append(out.Shape, int64(len(p.positions)))
		}
		if out.Fortran {
			slices.Reverse(kept)
		}
		want := model(out.Encode(), in, data, append(fixed, kept...), make([]int64, len(in.Shape)))
		require.True(t, slices.Equal(want, contents(t, output)), "seed %d: %+v of %+v", seed, job, in)

		var written int64
		for _, call := range driver.Calls(faulty.Read, faulty.Write) {
			if call.Extents[0].Offset > 0 { // not a header
				require.LessOrEqual(t, call.Bytes, job.memory, "seed %d", seed)
			}
			if call.Op == faulty.Write {
				written += call.Bytes
			}
		}
		require.EqualValues(t, len(want), written, "seed %d: each byte is written once", seed)
	}
}

// copyOf puts a golden file alone in a directory.
func copyOf(t *testing.T, name string) string {
	path := filepath.Join(t.TempDir(), "a.npy")
	require.NoError(t, os.WriteFile(path, contents(t, golden(name)), 0o666))
	return path
}

func requireAlone(t *testing.T, path, name string) {
	require.Equal(t, contents(t, golden(name)), contents(t, path))
	entries, err := os.ReadDir(filepath.Dir(path))
	require.NoError(t, err)
	require.Len(t, entries, 1)
}

// TestEveryFailure fails each storage call of a transpose in place, in turn.
func TestEveryFailure(t *testing.T) {
	driver := faulty.New()
	for _, op := range []faulty.Op{faulty.Open, faulty.Size, faulty.Read, faulty.Write, faulty.Sync, faulty.Close, faulty.Rename} {
		failures := 0
		for n := 1; ; n++ {
			path := copyOf(t, "cube")
			driver.Reset()
			driver.Inject(faulty.Nth(n, op), faulty.Fail(syscall.ENOSPC))
			err := run(t, 3, Job{Input: driver.Name(path), Output: driver.Name(path), Order: FortranOrder, memory: 200})
			require.Zero(t, driver.OpenFiles())
			if err == nil { // some calls only probe, or close the input
				requireAlone(t, path, "cube_fortran")
			} else {
				failures++
				require.ErrorIs(t, err, syscall.ENOSPC)
				requireAlone(t, path, "cube")
			}
			if driver.Injected() == 0 {
				break
			}
		}
		assert.Positive(t, failures, op)
	}
}

func TestCancel(t *testing.T) {
	path, driver := copyOf(t, "cube"), faulty.New()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	driver.Inject(faulty.Nth(2, faulty.Write), func(context.Context, faulty.Call) error { cancel(); return nil })
	err := transport.Run(ctx, 3, func(ctx context.Context, c transport.Comm) error {
		_, err := Run(ctx, c, Job{Input: path, Output: driver.Name(path), Index: "::-1", memory: 32})
		return err
	})
	require.ErrorIs(t, err, context.Canceled)
	requireAlone(t, path, "cube")
}

func TestInputShrinks(t *testing.T) {
	in, out, driver := copyOf(t, "cube"), copyOf(t, "bool"), faulty.New()
	driver.Inject(faulty.Nth(1, faulty.Write), func(context.Context, faulty.Call) error { return os.Truncate(in, 200) })
	require.ErrorContains(t, run(t, 1, Job{Input: in, Output: driver.Name(out), memory: 64}), "cut short while")
	requireAlone(t, out, "bool")
}

func TestRefusals(t *testing.T) {
	out := copyOf(t, "bool")
	for want, job := range map[string]Job{
		"objects.npy: the array holds pickled": {Input: golden("objects")},
		"no such file":                         {Input: golden("missing")},
		"cube.npy has shape (3, 4, 5)":         {Input: golden("cube"), Index: "3"},
		"array is 0-dimensional":               {Input: golden("scalar"), Index: ":"},
		"axis 1 with size 0":                   {Input: golden("empty"), Index: ":,0"},
		"67 axes":                              {Input: golden("cube"), Index: strings.Repeat("None,", 64)},
		"bad axes":                             {Input: golden("cube"), Axes: []int{0}},
	} {
		job.Output = out
		assert.ErrorContains(t, run(t, 2, job), want)
		requireAlone(t, out, "bool")
	}
}

func TestProgress(t *testing.T) {
	driver := faulty.New()
	driver.SetTraits(func(t *storage.Traits) { t.ReadGap = roundSize }) // so that each tile is a round
	var reports []int64
	job := Job{Input: driver.Name(golden("cube")), Output: filepath.Join(t.TempDir(), "out.npy"), memory: 64}
	job.Progress = func(done, total int64) {
		assert.EqualValues(t, 480, total)
		reports = append(reports, done)
	}
	require.NoError(t, run(t, 2, job))
	assert.Equal(t, []int64{120, 240, 360, 480}, reports)
}
