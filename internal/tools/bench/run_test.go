package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/storage"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func small(pattern, file string) Config {
	return Config{Patterns: []string{pattern}, Ranks: 3, Reps: 1, Size: 200_000, Element: 8, File: file}
}

func run(ctx context.Context, c Config) (string, error) {
	var out bytes.Buffer
	err := Run(ctx, c, &Printer{Results: &out, Notes: io.Discard, JSON: true})
	return out.String(), err
}

func TestEveryShapeOfRun(t *testing.T) {
	for _, shape := range []struct{ ranks, element, size int }{
		{1, 8, 8}, {2, 8, 1 << 20}, {3, 4, 300_001}, {5, 24, 500_000}, {12, 1, 50_000}, {4, 6, 9999},
		{7, 8, 27 * 8}, {64, 8, 27 * 8}, // more cuts than cells, and ranks with no run
	} {
		t.Run(fmt.Sprint(shape), func(t *testing.T) {
			c := small("all", "mem://"+t.Name())
			c.Ranks, c.Element, c.Size = shape.ranks, shape.element, int64(shape.size)
			out, err := run(t.Context(), c)
			require.NoError(t, err)
			var names []string
			for line := range strings.Lines(out) {
				var r Result
				require.NoError(t, json.Unmarshal([]byte(line), &r))
				require.Equal(t, shape.ranks, r.Ranks)
				require.Positive(t, min(r.Write, r.Read))
				require.GreaterOrEqual(t, r.BuffersKiB, 2*r.Bytes>>10)
				require.Positive(t, r.PeakKiB)
				names = append(names, r.Pattern)
			}
			require.Equal(t, PatternNames(), names)
		})
	}
}

func TestSyncOnlyWhenAsked(t *testing.T) {
	for _, sync := range []bool{false, true} {
		d := faulty.New()
		c := small("contig", d.Name("mem://"+t.Name()))
		c.Sync = sync
		_, err := run(t.Context(), c)
		require.NoError(t, err)
		require.Equal(t, sync, d.Count(faulty.Sync) > 0)
	}
}

func TestFailureLeavesNoFile(t *testing.T) {
	for _, op := range []faulty.Op{faulty.Write, faulty.Read} {
		d, name := faulty.New(), "mem://"+t.Name()
		d.Inject(faulty.Nth(1, op), faulty.Fail(syscall.EIO))
		c := small("block3d", d.Name(name))
		c.Keep = true
		out, err := run(t.Context(), c)
		require.ErrorIs(t, err, syscall.EIO)
		require.Empty(t, out)
		require.ErrorIs(t, storage.Remove(t.Context(), name), fs.ErrNotExist)
	}
}

func TestWrongValuesAreFound(t *testing.T) {
	d, name := faulty.New(), "mem://"+t.Name()
	damage := func(offset int64) faulty.Fault {
		return func(ctx context.Context, _ faulty.Call) error {
			f, err := storage.Open(ctx, name, storage.Options{Write: true})
			if err != nil {
				return err
			}
			defer f.Close(ctx)
			_, err = f.WriteList(ctx, storage.IOD{Memory: [][]byte{{7}}, File: []storage.Extent{{Offset: offset, Length: 1}}})
			return err
		}
	}
	c := small("contig", d.Name(name))
	c.Ranks, c.Overwrite = 1, true
	// The file is opened to write, to read back, and to check.
	for _, fault := range []struct {
		open   int
		offset int64
		want   string
	}{
		{2, 80, "wrong value read back, at element 10"},
		{3, 80, "wrong value in the file at element 10"},
		{3, c.Size, "wrong value in the file at element 25000"},
	} {
		d.Reset()
		nth := faulty.Nth(fault.open, faulty.Open)
		d.Inject(func(c faulty.Call) bool { return c.Name == name && nth(c) }, damage(fault.offset))
		out, err := run(t.Context(), c)
		require.ErrorContains(t, err, fault.want)
		require.Empty(t, out)
	}
}
