package catalogue

import (
	"cmp"
	"context"
	"database/sql"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/advisor/spread"
	_ "github.com/collio/collio/storage/mem"
	_ "github.com/collio/collio/storage/modelled"
	_ "github.com/collio/collio/storage/posix"
)

var update = flag.Bool("update", false, "write the golden catalogue of a new version of the format; one that exists is never replaced")

const golden = "testdata/v1.db"

// The content of the golden catalogue.
var (
	when    = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	levels  = cost.Levels{{Width: 1, Call: 0.001, Seek: 0.0001, Transfer: cost.Curve{{}, {Bytes: 1e6, Seconds: 0.01}}}}
	backend = func() Backend {
		m := &cost.Model{
			Connect: 1, Open: 2, Create: 3, Close: 4, Publish: cost.Curve{{Seconds: 5}}, Sync: cost.Curve{{Seconds: 6}}, Index: 7,
			Read: levels, Write: levels, Upload: levels, Takeover: 8, Uncertainty: 0.125, SerialHandle: true, IONodes: 2,
			Processor: cost.Processor{Cores: 8, Byte: 1, Run: 2, Listed: 3, Build: 4, Meeting: 5, Setup: 6, Exchange: 7, Spill: 8, Fresh: 9},
		}
		t := &m.Traits
		t.BlockSize, t.StageSize, t.ReadGap, t.WriteGap, t.Stripes, t.Cached, t.Readable, t.Stripable, t.Joint = 512, 4096, 10, 20, 3, true, true, true, true
		return Backend{"mem://", when, m}
	}()
	dataset = Dataset{"mem://out_*.dat", []int{64, 32}, 4, spread.RowMajor(2), spread.Pattern{{Kind: spread.Block}, {Kind: spread.Cyclic, Size: 2}}}
	use     = Use{Name: dataset.Name, Access: "(Block, Cyclic(2))", Ranks: 4, Writing: true}
	advice  = map[string]string{"cb_nodes": "2"}
	run     = Run{"mem://out_1.dat", when, 4, 10, 8192, 0.5, advice}
)

func open(t testing.TB, path string, write bool) *Catalogue {
	c, err := OpenAt(t.Context(), path, write)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

func fill(t *testing.T, path string) *Catalogue {
	c, ctx := open(t, path, true), t.Context()
	require.NoError(t, c.PutBackend(ctx, backend))
	require.NoError(t, c.PutDataset(ctx, dataset))
	require.NoError(t, c.PutAdvice(ctx, use, advice))
	require.NoError(t, c.AddRuns(ctx, []Run{run, run}))
	return c
}

// scratch returns a path with characters that a URI would misread.
func scratch(t testing.TB) string {
	return filepath.Join(t.TempDir(), "a ?mode=ro#%41", "catalogue.db")
}

func copyOfGolden(t testing.TB, change func([]byte) []byte) string {
	data, err := os.ReadFile(golden)
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "catalogue.db")
	require.NoError(t, os.WriteFile(path, change(data), 0o600))
	return path
}

func same(data []byte) []byte { return data }

func TestGoldenAndFreshReadAlike(t *testing.T) {
	if *update {
		path, _ := filepath.Abs(golden)
		require.NoFileExists(t, path)
		fill(t, path)
	}
	for _, c := range []*Catalogue{fill(t, scratch(t)), open(t, copyOfGolden(t, same), false)} {
		ctx := t.Context()
		b, err := c.BackendOf(ctx, "mem://anything")
		require.NoError(t, err)
		assert.Equal(t, backend, b)
		d, err := c.Dataset(ctx, "mem://out_7.dat")
		require.NoError(t, err)
		assert.Equal(t, dataset, d)
		got, err := c.Advice(ctx, Use{Name: "mem://out_7.dat", Ranks: 4, Writing: true})
		require.NoError(t, err)
		assert.Equal(t, advice, got)
		runs, err := c.Runs(ctx, dataset.Name)
		require.NoError(t, err)
		assert.Equal(t, []Run{run}, runs)
	}
}

// dump returns the schema and every value, as they are stored.
func dump(t *testing.T, c *Catalogue) (all []any) {
	for _, table := range []string{"sqlite_schema", "backends", "datasets", "advice", "runs"} {
		rows, err := selectAll(t.Context(), c, func(rows *sql.Rows) ([]any, error) {
			columns, err := rows.Columns()
			values, places := make([]any, len(columns)), make([]any, len(columns))
			for i := range values {
				places[i] = &values[i]
			}
			return values, cmp.Or(err, rows.Scan(places...))
		}, "SELECT * FROM "+table)
		require.NoError(t, err)
		all = append(all, rows)
	}
	return all
}

// Reading ignores a key that it does not know, so only this notices a new or renamed one.
func TestWhatIsWrittenIsTheGoldenFormat(t *testing.T) {
	assert.Equal(t, dump(t, open(t, copyOfGolden(t, same), false)), dump(t, fill(t, scratch(t))))
	for _, part := range []any{*backend.Model, backend.Model.Processor, backend.Model.Traits, levels[0]} {
		for field, value := range reflect.ValueOf(part).Fields() {
			assert.False(t, value.IsZero(), "the golden model has no %s", field.Name)
		}
	}
}

// A process that dies in a commit leaves a journal, from which a reader restores the file.
func TestAReaderUndoesACrash(t *testing.T) {
	path, crashed := copyOfGolden(t, same), filepath.Join(t.TempDir(), "catalogue.db")
	require.NoError(t, open(t, path, true).update(t.Context(), func(tx *sql.Tx) error {
		// This outgrows the cache, so pages reach the file before the commit.
		_, err := tx.ExecContext(t.Context(), "UPDATE backends SET model = hex(zeroblob(2 << 20))")
		for _, suffix := range []string{"", "-journal"} {
			data, errRead := os.ReadFile(path + suffix)
			err = cmp.Or(err, errRead, os.WriteFile(crashed+suffix, data, 0o600))
		}
		return err
	}))
	b, err := open(t, crashed, false).BackendOf(t.Context(), "mem://")
	require.NoError(t, err)
	assert.Equal(t, backend, b)
	assert.NoFileExists(t, crashed+"-journal")
}

func TestAdviceIsForOneUse(t *testing.T) {
	c, ctx := fill(t, scratch(t)), t.Context()
	for _, change := range []func(*Use){
		func(u *Use) { u.Ranks = 5 }, func(u *Use) { u.Writing = false }, func(u *Use) { u.Access = "(Block, *)" }, func(u *Use) { u.Name = "mem://in" },
	} {
		other := use
		change(&other)
		_, err := c.Advice(ctx, other)
		assert.ErrorIs(t, err, ErrUnknown, "%+v", other)
	}
	exact := use
	exact.Name = "mem://out_1.dat"
	require.NoError(t, c.PutAdvice(ctx, exact, map[string]string{"cb_nodes": "1"}))
	require.NoError(t, c.PutAdvice(ctx, use, advice))
	got, err := c.Advice(ctx, exact)
	require.NoError(t, err)
	assert.Equal(t, "1", got["cb_nodes"], "a file's own advice comes before a wildcard's")
}

func TestStaleAdviceIsDropped(t *testing.T) {
	ctx, reshaped := t.Context(), dataset
	reshaped.Shape = []int{64, 64}
	for name, change := range map[string]func(*Catalogue) error{
		"calibrated again": func(c *Catalogue) error { return c.PutBackend(ctx, backend) },
		"another shape":    func(c *Catalogue) error { return c.PutDataset(ctx, reshaped) },
		"forgotten":        func(c *Catalogue) error { return c.Forget(ctx, dataset.Name) },
	} {
		c := open(t, copyOfGolden(t, same), true)
		require.NoError(t, c.PutDataset(ctx, dataset))
		_, err := c.Advice(ctx, use)
		require.NoError(t, err)
		require.NoError(t, change(c))
		_, err = c.Advice(ctx, use)
		assert.ErrorIs(t, err, ErrUnknown, name)
	}
}

func TestOnlyTheLatestRunsAreKept(t *testing.T) {
	c := open(t, scratch(t), true)
	var runs []Run
	for i := range keptRuns + 5 {
		r := run
		r.Began = when.Add(time.Duration(i))
		runs = append(runs, r)
	}
	require.NoError(t, c.AddRuns(t.Context(), runs))
	got, err := c.Runs(t.Context(), run.Name)
	require.NoError(t, err)
	assert.Equal(t, runs[5:], got)
}

func TestReadingCreatesNothing(t *testing.T) {
	path := scratch(t)
	_, err := open(t, path, false).BackendOf(t.Context(), "mem://a")
	assert.ErrorIs(t, err, ErrUnknown)
	assert.ErrorContains(t, err, "collio calibrate mem://a")
	assert.NoDirExists(t, filepath.Dir(path))
}

func TestRefusals(t *testing.T) {
	const userVersion, application = 63, 71 // the last bytes of two fields of SQLite's header
	pipe := filepath.Join(t.TempDir(), "pipe")
	require.NoError(t, syscall.Mkfifo(pipe, 0o600))
	for want, path := range map[string]string{
		"format version 2":   copyOfGolden(t, func(b []byte) []byte { b[userVersion] = 2; return b }),
		"another program's":  copyOfGolden(t, func(b []byte) []byte { b[application]++; return b }),
		"is damaged":         copyOfGolden(t, func(b []byte) []byte { return b[100:] }),
		"not a regular file": pipe,
	} {
		_, err := OpenAt(t.Context(), path, true)
		assert.ErrorContains(t, err, want)
	}
}

func TestLockedEndsWithTheContext(t *testing.T) {
	path := copyOfGolden(t, same)
	holder, err := sql.Open("sqlite", path+"?_txlock=exclusive")
	require.NoError(t, err)
	defer holder.Close()
	tx, err := holder.Begin()
	require.NoError(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err = OpenAt(ctx, path, false)
	require.ErrorIs(t, err, context.DeadlineExceeded)
	require.NoError(t, tx.Rollback())
	open(t, path, false)
}

// On a network file system reads are slow, and those of many jobs overlap.
func TestSlowReadersDoNotStarveAWriter(t *testing.T) {
	const readers, hold = 3, 30 * time.Millisecond
	path := copyOfGolden(t, same)
	writer := open(t, path, true)
	ctx, stop := context.WithCancel(t.Context())
	var group errgroup.Group
	for range readers {
		reader := open(t, path, false)
		slowly := func(*sql.Rows) (_ struct{}, _ error) { time.Sleep(hold); return }
		group.Go(func() (err error) {
			for err == nil && ctx.Err() == nil {
				_, err = selectAll(t.Context(), reader, slowly, "SELECT * FROM datasets")
			}
			return err
		})
		time.Sleep(hold / readers)
	}
	assert.NoError(t, writer.PutDataset(ctx, dataset))
	stop()
	assert.NoError(t, group.Wait())
}

func TestAnEndlessNameSpoilsNothing(t *testing.T) {
	c, long := open(t, copyOfGolden(t, same), true), dataset
	long.Name = strings.Repeat("a", 60_000)
	assert.ErrorContains(t, c.PutDataset(t.Context(), long), "too long")
	assert.ErrorContains(t, c.PutAdvice(t.Context(), Use{Name: long.Name}, advice), "too long")
	_, err := c.Dataset(t.Context(), "mem://out_7.dat")
	assert.NoError(t, err)
}

// Several processes create the catalogue at once, and write and read it.
func TestManyProcesses(t *testing.T) {
	const processes, each = 6, 4
	if id := os.Getenv("CATALOGUE_TEST_WRITER"); id != "" {
		for i := range each {
			c, d := open(t, os.Getenv(Variable), true), dataset
			d.Name = fmt.Sprint("mem://", id, "-", i)
			require.NoError(t, c.PutDataset(t.Context(), d))
			got, err := c.Dataset(t.Context(), d.Name)
			require.NoError(t, err)
			require.Equal(t, d, got)
		}
		return
	}
	path := scratch(t)
	var group errgroup.Group
	for id := range processes {
		group.Go(func() error {
			cmd := exec.Command(os.Args[0], "-test.run=^TestManyProcesses$")
			cmd.Env = append(os.Environ(), Variable+"="+path, fmt.Sprint("CATALOGUE_TEST_WRITER=", id))
			if output, err := cmd.CombinedOutput(); err != nil {
				return fmt.Errorf("%w: %s", err, output)
			}
			return nil
		})
	}
	require.NoError(t, group.Wait())
	all, err := open(t, path, false).Datasets(t.Context())
	require.NoError(t, err)
	assert.Len(t, all, processes*each)
}

func TestKey(t *testing.T) {
	dir := t.TempDir()
	assert.Equal(t, Key(dir), Key(dir+"/not/there/yet"))
	assert.Equal(t, Key(dir), Key("file://"+dir+"/a"))
	assert.Equal(t, "/dev", Key("/dev/null"))
	assert.Equal(t, Key("modelled://nodes=2@mem://a"), Key("modelled://mem://b"))
	assert.NotEqual(t, Key("modelled://nodes=3@mem://a"), Key("modelled://mem://a"))
}

// A damaged catalogue gives errors, or entries that are safe to compute with.
func FuzzDamage(f *testing.F) {
	for page := range 9 {
		f.Add(uint16(page*4096+8), []byte{0xff, 0x00, 0x7f})
		f.Add(uint16(page*4096+4060), []byte("-9"))
	}
	f.Fuzz(func(t *testing.T, at uint16, patch []byte) {
		path := copyOfGolden(t, func(b []byte) []byte { copy(b[int(at)%len(b):], patch); return b })
		c, err := OpenAt(t.Context(), path, false)
		if err != nil {
			return
		}
		defer c.Close()
		if b, err := c.BackendOf(t.Context(), "mem://"); err == nil {
			require.NotEmpty(t, b.Model.Hints(cost.Ranks{Count: 4}, true, true))
		}
		if d, err := c.Dataset(t.Context(), dataset.Name); err == nil {
			require.NotEmpty(t, d.Shape)
		}
	})
}
