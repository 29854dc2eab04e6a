package predict

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/internal/tools/bench"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/modelled"
	_ "github.com/collio/collio/storage/s3"
	"github.com/collio/collio/transport"
)

func published(t *testing.T, d Description, ranks int) *Case {
	w, err := d.Workload(cost.Ranks{Count: ranks})
	require.NoError(t, err)
	return &Case{Workload: w, Model: cost.Published(), Writes: 1, Reads: 1}
}

func price(t *testing.T, c *Case, method Method) Cost {
	p, err := c.Price(t.Context(), method)
	require.NoError(t, err)
	return p
}

// The four figures that Shen, Liao and Choudhary work out by hand.
func TestPublishedFigures(t *testing.T) {
	array := published(t, Description{Shape: "1024x1024", Element: 1, Access: "(Block, Block)"}, 4)
	small := published(t, Description{Size: "1KiB"}, 1)
	small.Reads = 10
	for _, c := range []struct {
		*Case
		method          Method
		seconds, within float64
		extents         float64
	}{
		{array, Naive, 508.35, 1e-9, 2048},
		{array, Collective, 11.66, 1e-9, 4},
		{small, Naive, 69.31, 1e-9, 10},
		{small, Superfile, 8.14, 0.02, 1}, // tar's headers make 10 KiB into 16.5
	} {
		read := price(t, c.Case, c.method).Read
		assert.InEpsilon(t, c.seconds, c.Model.Connect+read.Seconds, c.within, c.method)
		assert.Equal(t, c.extents, read.Extents, c.method)
	}
}

// The modelled backend counts what a real run asks of it.
func TestRequestsAreThoseOfARealRun(t *testing.T) {
	const name, size, ranks = "modelled://link=1TiB,node=1TiB,request=0,extent=1ns,penalty=0,block=4KiB@mem://real", 1 << 20, 6
	f, err := storage.Open(t.Context(), name, storage.Options{Write: true, Create: true})
	require.NoError(t, err)
	m := cost.Published()
	m.Traits, m.IONodes = cost.TraitsOf(f.Traits()), storage.Nodes(name)
	require.NoError(t, f.Close(t.Context()))

	for _, given := range []map[string]string{
		{"collio_memory_limit": "32MiB"},
		{"collio_memory_limit": "32MiB", "cb_nodes": "3", "cb_buffer_size": "20KiB", "romio_cb_write": "enable"},
		{"collio_memory_limit": "32MiB", "romio_cb_write": "disable", "romio_ds_write": "disable"},
	} {
		for _, pattern := range bench.PatternNames() {
			var actual bench.Result
			config := bench.Config{Patterns: []string{pattern}, Ranks: ranks, Reps: 1, Size: size, Element: 8, File: name, Hints: given}
			require.NoError(t, bench.Run(t.Context(), config, &bench.Printer{Notes: io.Discard, Collect: func(r bench.Result) { actual = r }}))

			w, err := Pattern(pattern, size, 8, cost.Ranks{Count: ranks})
			require.NoError(t, err)
			write := price(t, &Case{Workload: w, Model: m, Hints: given, Writes: 1}, Default).Write
			assert.Equal(t, actual.Bytes, w.Bytes(), pattern)
			assert.EqualValues(t, actual.Modelled.Requests, write.Requests, "%s with %v", pattern, given)
		}
	}
}

func TestTimesByHand(t *testing.T) {
	const ends, quarter, half = 5.36 + 0.52, 0.42 + 4.5, 0.42 + 4.5 + (16*2.51-4.5)/63
	rows := published(t, Description{Size: "1MiB"}, 4)
	assert.InDelta(t, ends+quarter, price(t, rows, Default).Read.Seconds, 1e-9, "four ranks side by side")

	rows.Hints = map[string]string{"collio_order": "rank"}
	assert.InDelta(t, ends+4*quarter, price(t, rows, Default).Read.Seconds, 1e-9, "one after another")

	rows.Hints = map[string]string{"collio_memory_limit": "8MiB"}
	assert.InDelta(t, ends+2*quarter, price(t, rows, Default).Read.Seconds, 1e-9, "there is memory for two at a time")

	rows.Hints, rows.Ranks.Hosts = nil, 2
	assert.InDelta(t, 2*ends+quarter, price(t, rows, Default).Read.Seconds, 1e-9, "processes open after the first has")

	tiles := published(t, Description{Shape: "1024x1024", Element: 1, Access: "block,block"}, 4)
	tiles.Hints = map[string]string{"cb_nodes": "1", "cb_buffer_size": "256KiB"}
	assert.InDelta(t, ends+2*quarter+0.15, price(t, tiles, Default).Read.Seconds, 1e-9, "an aggregator has two stages under way")

	tiles.Hints = nil
	assert.InEpsilon(t, ends+4*half, price(t, tiles, Sieving).Write.Seconds, 1e-3, "two ranks rewrite each half, in turn")
}

func TestSharedBlocksAreTakenOver(t *testing.T) {
	for size, takeovers := range map[string]float64{"64KiB": 0, "60KiB": 3} { // blocks have 8 KiB
		c := published(t, Description{Size: size}, 4)
		c.Hints = map[string]string{"collio_order": "rank"}
		free := price(t, c, Default).Write.Seconds
		c.Model.Takeover = 100
		assert.InDelta(t, 100*takeovers, price(t, c, Default).Write.Seconds-free, 1e-9)
	}
}

func TestPartsAreUploadedOnce(t *testing.T) {
	free := cost.Levels{{Width: 1}}
	c := published(t, Description{Size: "35MiB"}, 1)
	c.Model = &cost.Model{
		Read: free, Write: free, Upload: cost.Levels{{Width: 1, Call: 1}}, Publish: cost.Curve{{}, {Bytes: 1 << 20, Seconds: 100}},
		Traits: cost.Traits{BlockSize: 8 << 20, StageSize: 8 << 20, Joint: true},
	}
	assert.InDelta(t, 3+100*(8+3), price(t, c, Default).Write.Seconds, 1e-6, "the first part and the last 3 MiB go at the close")
}

// The driver joins extents, cuts long ranges and reads ahead. At a second for each
// request, and one at a time, a prediction is the number that the server sees.
func TestRangesAreThoseOfTheS3Driver(t *testing.T) {
	server := s3test.Fake(t).Proxy(t)
	name := server.Use(t) + "object"
	f, err := storage.Open(t.Context(), name, storage.Options{Write: true, Create: true})
	require.NoError(t, err)
	each := cost.Levels{{Width: 1, Seek: 1}}
	m := &cost.Model{Read: each, Write: each, Upload: each, Traits: cost.TraitsOf(f.Traits())}
	require.NoError(t, f.Truncate(t.Context(), 20<<20))
	require.NoError(t, f.Close(t.Context()))

	for _, s := range []Strided{
		{Calls: 1, Runs: 1, Run: 20 << 20, Density: 1},
		{Calls: 300, Runs: 1, Run: 1 << 10, Density: 1},
		{Calls: 200, Runs: 1, Run: 50_000, Density: 1},
		{Calls: 40, Runs: 4, Run: 1 << 10, Density: 1.0 / 64},
		{Calls: 9, Runs: 1, Run: 1 << 10, Density: 1.0 / 2048},
		{Calls: 1, Runs: 9, Run: 1 << 10, Density: 1.0 / 2048},
	} {
		w, err := s.Workload(cost.Ranks{Count: 1})
		require.NoError(t, err)
		d, err := w.build(1)
		require.NoError(t, err)
		server.Counts()
		require.NoError(t, transport.Run(t.Context(), 1, func(ctx context.Context, c transport.Comm) error {
			f, err := mpiio.Open(ctx, c, name, mpiio.ReadOnly, nil)
			if err != nil {
				return err
			}
			err = f.SetView(ctx, d.read[0].View)
			for i, buffer := int64(0), make([]byte, s.Runs*s.Run); i < s.Calls && err == nil; i++ {
				_, err = f.ReadAtAll(ctx, i*d.read[0].Stride, mpiio.Slice(buffer))
			}
			return errors.Join(err, f.Close(ctx))
		}))
		assert.InDelta(t, server.Counts()["GetObject"], price(t, &Case{Workload: w, Model: m, Reads: 1}, Default).Read.Seconds, 1e-6, "%+v", s)
	}
}

func TestLargeWorkloadsAreScaled(t *testing.T) {
	c := published(t, Description{Shape: "1048576x1048576", Access: "block,block"}, 16)
	c.Writes = 0
	read := price(t, c, Naive).Read
	assert.InEpsilon(t, 8<<40, read.Bytes, 1e-9)
	assert.InEpsilon(t, 4<<20, read.Extents, 0.01)

	c = published(t, Description{Pattern: "tiny", Size: "64GiB"}, 64)
	c.Writes = 0
	assert.InEpsilon(t, 512_000*64*1024, price(t, c, Default).Read.Bytes, 0.01)
}

func TestLayouts(t *testing.T) {
	columns := Description{Shape: "512x256", Access: "*,block"}
	assert.EqualValues(t, 4*512, price(t, published(t, columns, 4), Naive).Read.Extents)
	columns.Storage = "*,block"
	assert.EqualValues(t, 4, price(t, published(t, columns, 4), Naive).Read.Extents)

	everyone := price(t, published(t, Description{Shape: "512x256", Access: "*,*"}, 3), Naive)
	assert.Equal(t, [2]float64{1 << 20, 3 << 20}, [2]float64{everyone.Write.Bytes, everyone.Read.Bytes})

	box := published(t, Description{Shape: "100000x100000", Access: "block,block", Box: "100x100"}, 4)
	box.Writes = 0
	assert.EqualValues(t, 100*100*8, price(t, box, Naive).Read.Bytes)
	assert.EqualValues(t, 4, price(t, box, Naive).Read.Requests)
	chunks := price(t, box, Subfile).Read
	assert.GreaterOrEqual(t, chunks.Bytes, 100.0*100*8)
	assert.LessOrEqual(t, chunks.Opens, 2.0+4*4, "a try at a plain file, the index, and four chunks at most for each rank")
}

func TestRun(t *testing.T) {
	r, err := LoadRun("testdata/run.toml")
	require.NoError(t, err)
	p, err := r.Predict(t.Context())
	require.NoError(t, err)
	assert.InDelta(t, 0.71+5*(508.35-0.71)+12*6.86, p.Totals[Naive], 1e-6)
	assert.InDelta(t, 0.71+5*(11.66-0.71)+12*6.86, p.Totals[Collective], 1e-6)
	assert.Equal(t, Superfile, p.Datasets[1].best().Method)
	for _, method := range Methods {
		assert.LessOrEqual(t, p.Totals[best], p.Totals[method])
	}
}

func TestRefusals(t *testing.T) {
	const head = "model = 'srb-hpss'\nranks = 4\n[[dataset]]\n"
	for text, want := range map[string]string{
		"":                             "0 datasets",
		"version = 2\nnovel = 1":       "has version 2",
		"version = 0":                  "no version 0",
		"\nranks = 'four'":             `line 2, "ranks = 'four'": give a whole number`,
		"model = 4":                    "give text",
		"model = srb":                  `"model = srb": `,
		"hints = 4":                    "write [hints]",
		"dataset = 4":                  "write [hints]",
		"dataset = [4]":                "write [hints]",
		"[ranks]":                      "line 1",
		"[[hints]]":                    "write [hints]",
		head + "sync = 'yes'":          `line 4, "sync = 'yes'": give true or false`,
		head + "write_every = 1.5":     "give a whole number",
		head + "size = 1\nSize = 2":    `"dataset.Size" and "dataset.size" are the same`,
		head + "[hints]\na = 1\nA = 2": `"hints.A" and "hints.a" are the same`,
		head + "shape = {a = 1}":       `"dataset.shape" is a table`,
		head + "element = 'double'":    `element "double" is not a size`,
		"iterations = 0":               "out of range",
		strings.Repeat("[", 1<<14):     "brackets",
		head + "shap = 3":              `line 4: there is no setting "dataset.shap"`,
		head:                           "no pattern or shape",

		head + "shape = [4, 0]":                           "positive lengths",
		head + "shape = [4, 4]\naccess = 'block'":         "does not have the 2 axes",
		head + "shape = [4, 4]\nbox = [5, 1]":             "does not fit",
		head + "shape = [4, 4]\nsize = 9":                 "not both",
		head + "shape = [4000000000, 4000000000]":         "over the limit",
		head + "pattern = 'spiral'":                       "no pattern",
		head + "size = 8\nranks = 5000":                   "5000 ranks",
		head + "size = 8\nwrite_every = -1":               "every -1",
		head + "size = 8\n[hints]\ncb_nodes = 'plenty'\n": "cb_nodes",
	} {
		r, err := parseRun([]byte(text))
		if err == nil {
			_, err = r.Predict(t.Context())
		}
		assert.ErrorContains(t, err, want, "%.80s", text)
		assert.NotRegexp(t, `struct|predict\.|int64|map\[`, err)
	}
}

func FuzzRun(f *testing.F) {
	seed, err := os.ReadFile("testdata/run.toml")
	require.NoError(f, err)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := parseRun(data)
		for i := 0; err == nil && i < len(r.Datasets); i++ {
			if c, err := r.caseOf(&r.Datasets[i]); err == nil {
				require.GreaterOrEqual(t, min(c.Bytes(), c.Writes, c.Reads), int64(0))
			}
		}
	})
}
