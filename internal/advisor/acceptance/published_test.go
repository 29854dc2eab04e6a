package acceptance

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/superfile"
	"github.com/collio/collio/transport"
)

// broker is mem:// behind the published delays. Like the Storage Resource
// Broker it has no list call: each extent is a seek and a read.
type broker struct {
	model        *cost.Model
	scale        float64
	apart        bool // each rank opens the file for itself, as processes do
	connect      sync.Once
	opens, reads atomic.Int64
}

var brokers atomic.Int64

// mount returns the prefix of a new broker's names.
func (b *broker) mount() string {
	scheme := fmt.Sprint("broker", brokers.Add(1))
	storage.Register(scheme, b)
	return scheme + "://"
}

func (b *broker) wait(seconds float64) {
	time.Sleep(time.Duration(seconds * b.scale * float64(time.Second)))
}

func (b *broker) Open(ctx context.Context, path string, o storage.Options) (storage.File, error) {
	b.connect.Do(func() { b.wait(b.model.Connect) })
	b.opens.Add(1)
	b.wait(b.model.Open)
	f, err := storage.Open(ctx, "mem://"+path, o)
	if err != nil {
		return nil, err
	}
	return brokered{f, b}, nil
}

func (b *broker) Remove(ctx context.Context, path string) error {
	return storage.Remove(ctx, "mem://"+path)
}

func (b *broker) Nodes(string) int {
	if b.apart {
		return 1
	}
	return 0
}

type brokered struct {
	storage.File
	*broker
}

func (f brokered) Traits() storage.Traits { return f.model.Traits.Storage() }

func (f brokered) ReadList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	var seconds float64
	for _, e := range d.File {
		seconds += f.model.Read.Request(1, 1, float64(e.Length))
	}
	f.reads.Add(int64(len(d.File)))
	f.wait(seconds)
	return f.File.ReadList(ctx, d)
}

func (f brokered) Close(ctx context.Context) error {
	f.wait(f.model.Close)
	return f.File.Close(ctx)
}

const side, smallFiles, smallSize = 1024, 10, 1024

func content(n, seed int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte((i*7 + seed) % 251)
	}
	return data
}

func put(t testing.TB, name string, data []byte) {
	f, err := storage.Open(t.Context(), name, storage.Options{Write: true, Create: true})
	require.NoError(t, err)
	_, err = f.WriteList(t.Context(), storage.IOD{Memory: [][]byte{data}, File: []storage.Extent{{Length: int64(len(data))}}})
	require.NoError(t, cmp.Or(err, f.Close(t.Context())))
}

func prepare(t testing.TB) {
	put(t, "mem://array", content(side*side, 0))
	var members []superfile.Source
	for i := range smallFiles {
		put(t, fmt.Sprint("mem://small", i), content(smallSize, i))
		members = append(members, superfile.Bytes(fmt.Sprint("small", i), content(smallSize, i)))
	}
	require.NoError(t, superfile.Create(t.Context(), "mem://small.tar", storage.Options{}, superfile.List(members...)))
}

// readArray has four ranks read their (Block, Block) quarters, and checks them.
func readArray(t testing.TB, prefix string, collective bool) {
	const half = side / 2
	whole := content(side*side, 0)
	require.NoError(t, transport.Run(t.Context(), 4, func(ctx context.Context, c transport.Comm) error {
		row, column := c.Rank()/2*half, c.Rank()%2*half
		tile, err := chunkmap.Subarray([]int{side, side}, []int{half, half}, []int{row, column}, chunkmap.RowMajor, chunkmap.Byte)
		if err != nil {
			return err
		}
		f, err := mpiio.Open(ctx, c, prefix+"array", mpiio.ReadOnly, mpiio.Hints{"romio_ds_read": "disable", "cb_nodes": "4"})
		if err != nil {
			return err
		}
		read, got := f.ReadAt, make([]byte, half*half)
		if collective {
			read = f.ReadAtAll
		}
		if err = f.SetView(ctx, mpiio.View{Etype: chunkmap.Byte, Filetype: tile}); err == nil {
			_, err = read(ctx, 0, mpiio.Slice(got))
		}
		for i := 0; i < half && err == nil; i++ {
			if string(got[i*half:][:half]) != string(whole[(row+i)*side+column:][:half]) {
				err = fmt.Errorf("row %d is wrong", row+i)
			}
		}
		return cmp.Or(err, f.Close(ctx))
	}))
}

func readSmall(t testing.TB, prefix string) {
	require.NoError(t, transport.Run(t.Context(), 1, func(ctx context.Context, c transport.Comm) error {
		for i := range smallFiles {
			f, err := mpiio.Open(ctx, c, fmt.Sprint(prefix, "small", i), mpiio.ReadOnly, nil)
			if err != nil {
				return err
			}
			got := make([]byte, smallSize)
			if _, err = f.ReadAt(ctx, 0, mpiio.Slice(got)); err == nil && string(got) != string(content(smallSize, i)) {
				err = fmt.Errorf("file %d is wrong", i)
			}
			if err := cmp.Or(err, f.Close(ctx)); err != nil {
				return err
			}
		}
		return nil
	}))
}

func readSuperfile(t testing.TB, prefix string) {
	a, err := superfile.Open(t.Context(), prefix+"small.tar", superfile.Options{Mode: superfile.Whole})
	require.NoError(t, err)
	for i := range smallFiles {
		got, err := fs.ReadFile(a.FS(t.Context()), fmt.Sprint("small", i))
		require.NoError(t, err)
		require.Equal(t, content(smallSize, i), got)
	}
	require.NoError(t, a.Close(t.Context()))
}

// publishedCases are in pairs: without an optimisation, and with it.
var publishedCases = []struct {
	name         string
	apart        bool
	opens, reads int64
	run          func(testing.TB, string)
}{
	{"naive", false, 1, 2048, func(t testing.TB, prefix string) { readArray(t, prefix, false) }},
	{"collective", false, 1, 4, func(t testing.TB, prefix string) { readArray(t, prefix, true) }},
	{"naive-apart", true, 4, 2048, func(t testing.TB, prefix string) { readArray(t, prefix, false) }},
	{"collective-apart", true, 4, 4, func(t testing.TB, prefix string) { readArray(t, prefix, true) }},
	{"files", false, 10, 10, readSmall},
	{"superfile", false, 1, 1, readSuperfile},
}

// The published gains follow from these counts, which need no clock.
func TestPublishedCasesMakeTheExpectedCalls(t *testing.T) {
	prepare(t)
	for _, c := range publishedCases {
		b := &broker{model: cost.Published(), apart: c.apart}
		c.run(t, b.mount())
		require.Equal(t, [2]int64{c.opens, c.reads}, [2]int64{b.opens.Load(), b.reads.Load()}, c.name)
	}
}

// BenchmarkPublishedGains runs the published cases with a hundredth of their delays.
func BenchmarkPublishedGains(b *testing.B) {
	const scale = 0.01
	prepare(b)
	for b.Loop() {
		var before float64
		for i, c := range publishedCases {
			server := &broker{model: cost.Published(), scale: scale, apart: c.apart}
			prefix, began := server.mount(), time.Now()
			c.run(b, prefix)
			seconds := time.Since(began).Seconds()
			fmt.Printf("%-17s %8.1f ms %3d opens %5d reads\n", c.name, seconds*1e3, server.opens.Load(), server.reads.Load())
			if i%2 == 1 {
				b.ReportMetric(before/seconds, "x-"+c.name)
			}
			before = seconds
		}
	}
}
