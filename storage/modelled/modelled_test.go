package modelled

import (
	"context"
	"io/fs"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/mem"
	_ "github.com/collio/collio/storage/posix"
	"github.com/collio/collio/storage/storagetest"
)

const fast = prefix + "link=1T,node=1T,request=0,extent=0,penalty=0@"

func TestConformance(t *testing.T) {
	t.Run("mem", func(t *testing.T) {
		storagetest.Run(t, func(t *testing.T) string { return fast + "mem://" + t.Name() + "/" })
	})
	t.Run("posix", func(t *testing.T) {
		storagetest.Run(t, func(t *testing.T) string { return fast + t.TempDir() + "/" })
	})
}

func TestNames(t *testing.T) {
	changed := Default()
	changed.Nodes, changed.Link, changed.Penalty = 4, 10<<20, 0
	for name, want := range map[string]struct {
		Model
		inner string
	}{
		"modelled://mem://a":                               {Default(), "mem://a"},
		"modelled:///tmp/a=b@c":                            {Default(), "/tmp/a=b@c"},
		"modelled://@me@home":                              {Default(), "me@home"},
		"modelled://data":                                  {Default(), "data"},
		changed.Over("mem://a@"):                           {changed, "mem://a@"},
		"modelled://Nodes = 4, link=10MiB/s,penalty=0,@/a": {changed, "/a"},
	} {
		m, inner, err := Split(name)
		require.NoError(t, err, name)
		require.Equal(t, want.Model, m, name)
		require.Equal(t, want.inner, inner, name)
		require.Equal(t, m.Nodes, storage.Nodes(name))
	}
	for path, want := range map[string]string{
		"":                     "no file is named",
		"nodes=2@":             "no file is named",
		"nodes=2/mem://a":      `must be followed by "@"`,
		"nodes=0@a":            `"nodes": "0" is not a number from 1 to 65536`,
		"nodes@a":              "is not a number",
		"nodes=1,nodes=2@a":    "nodes is given twice",
		"lnik=1M@a":            "use nodes, link, node",
		"link=fast@a":          `"fast" is not a size`,
		"node=0@a":             "use 1KiB to 1PiB",
		"block=1@a":            "use 512B to 1GiB",
		"request=5@a":          "try 500us",
		"penalty=-1ms@a":       "not a time from 0 to 1m",
		"@modelled://mem://a":  "cannot lie over another",
		"extent=10000000h@mem": "not a time",
	} {
		_, err := storage.Open(t.Context(), prefix+path, storage.Options{Write: true, Create: true})
		require.ErrorContains(t, err, want, path)
		require.ErrorIs(t, err, fs.ErrInvalid)
		require.Zero(t, storage.Nodes(prefix+path))
	}
	_, err := storage.Open(t.Context(), prefix+"mem://a", storage.Options{Write: true, Create: true, Node: 2})
	require.ErrorContains(t, err, "no I/O node 2 among 2")
}

func FuzzSplit(f *testing.F) {
	f.Add(Default().String() + "@mem://a")
	f.Add("nodes=3,link=1.5M/s,request=1m@/a")
	f.Fuzz(func(t *testing.T, path string) {
		if m, inner, err := Split(prefix + path); err == nil {
			again, innerAgain, err := Split(m.Over(inner))
			require.NoError(t, err)
			require.Equal(t, m, again)
			require.Equal(t, inner, innerAgain)
		}
	})
}

const kib = 1 << 10

// machine names a new file on a model in which a KiB takes 4 ms on a link and 1 ms on a node.
func machine(t *testing.T, costs string) string {
	name := prefix + "nodes=2,link=250K,node=1000K,block=4K," + costs + "@mem://" + t.Name()
	t.Cleanup(func() {
		require.NoError(t, storage.Remove(context.Background(), name))
		machines.Clear() // each bubble has its own clock
	})
	return name
}

func open(t *testing.T, name string, client, node int) storage.File {
	f, err := storage.Open(t.Context(), name, storage.Options{Read: true, Write: true, Create: true, Client: client, Node: node})
	require.NoError(t, err)
	return f
}

// list takes offsets and lengths in KiB.
func list(numbers ...int64) (d storage.IOD) {
	for ; len(numbers) > 0; numbers = numbers[2:] {
		d.Memory = append(d.Memory, make([]byte, numbers[1]*kib))
		d.File = append(d.File, storage.Extent{Offset: numbers[0] * kib, Length: numbers[1] * kib})
	}
	return d
}

func write(t *testing.T, f storage.File, numbers ...int64) time.Duration {
	start := time.Now()
	_, err := f.WriteList(t.Context(), list(numbers...))
	assert.NoError(t, err)
	return time.Since(start)
}

// The tests of time run on synctest's clock, which only sleeping advances.

func TestLinksAndNodesAreShared(t *testing.T) {
	for name, c := range map[string]struct {
		clients, nodes int
		want           time.Duration
	}{
		"one link":             {1, 1, 401 * time.Millisecond},
		"links side by side":   {3, 1, 401 * time.Millisecond},
		"a full node":          {8, 1, 808 * time.Millisecond},
		"nodes side by side":   {8, 2, 404 * time.Millisecond},
		"far more than cores ": {256, 2, 128 * 101 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				name, start := machine(t, "request=1ms"), time.Now()
				var clients sync.WaitGroup
				for client := range c.clients {
					f := open(t, name, client, client%c.nodes)
					clients.Go(func() { write(t, f, int64(client)*100, 100) })
				}
				clients.Wait()
				require.Equal(t, c.want, time.Since(start))
				counts, err := Take(name)
				require.NoError(t, err)
				require.Equal(t, c.want, counts.Floor())
			})
		})
	}
}

func TestCostsAndCounts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const ms = time.Millisecond
		name := machine(t, "request=10ms,extent=100ms,penalty=1s")
		a, b := open(t, name, 7, 0), open(t, name, 3, 1)
		require.Equal(t, (10+24)*ms, write(t, a, 0, 3, 3, 3), "touching extents are one")
		require.Equal(t, (10+100+8)*ms, write(t, a, 0, 1, 2, 1), "a client's own blocks are free")
		require.Equal(t, (10+1000+16)*ms, write(t, b, 6, 4), "block 1 changes hands")
		require.Equal(t, (10+4)*ms, write(t, b, 7, 1))
		require.Equal(t, (10+1000+4)*ms, write(t, a, 5, 1), "and back")
		start := time.Now()
		_, err := b.ReadList(t.Context(), list(0, 50))
		require.NoError(t, err)
		require.Equal(t, (10+40)*ms, time.Since(start), "only the bytes before the end count")

		c, err := Take(name)
		require.NoError(t, err)
		require.Equal(t, []Load{
			{Writes: 3, BytesWritten: 9 * kib, Takeovers: 1, Busy: 1139 * ms, Writers: []int{7}},
			{Writes: 2, Reads: 1, BytesWritten: 5 * kib, BytesRead: 10 * kib, Takeovers: 1, Busy: 1045 * ms, Writers: []int{3}},
		}, c.Nodes)
		require.Equal(t, map[int64]Block{
			0: {Writes: 2, Bytes: 6 * kib, Writers: []int{7}, last: 7},
			1: {Writes: 4, Bytes: 6 * kib, Writers: []int{3, 7}, last: 7},
			2: {Writes: 1, Bytes: 2 * kib, Writers: []int{3}, last: 3},
		}, c.Blocks)
		require.Equal(t, 1, c.SharedBlocks())
		require.Equal(t, 1166*ms, c.Floor())
		require.Equal(t, []int{3, 7}, c.Total().Writers)

		c, err = Take(name)
		require.NoError(t, err)
		require.Zero(t, c.Total())
	})
}

func TestLatenessDoesNotAddUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := open(t, machine(t, "request=0"), 0, 0).(*file)
		f.File = slow{f.File, 7 * time.Millisecond}
		require.Equal(t, 7*time.Millisecond, write(t, f, 0, 1), "the machine is slower than the model")
		f.File = f.File.(slow).File
		require.Equal(t, 37*time.Millisecond, write(t, f, 0, 10), "and catches up")
	})
}

type slow struct {
	storage.File
	delay time.Duration
}

func (s slow) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	time.Sleep(s.delay)
	return s.File.WriteList(ctx, d)
}

func TestCancellingEndsTheWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		start := time.Now()
		_, err := open(t, machine(t, "request=1m"), 0, 0).WriteList(ctx, list(0, 1))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.Equal(t, time.Second, time.Since(start))
	})
}

func TestCountsFollowTheFile(t *testing.T) {
	from, to := fast+"mem://draft", fast+"mem://final"
	write(t, open(t, from, 0, 0), 0, 1)
	require.NoError(t, storage.Rename(t.Context(), from, to))
	c, err := Take(storage.Canonical(to))
	require.NoError(t, err)
	require.EqualValues(t, kib, c.Total().BytesWritten)
	require.NoError(t, storage.Remove(t.Context(), to))
	for key := range ledgers.Range {
		require.False(t, strings.HasSuffix(key.(string), "draft") || strings.HasSuffix(key.(string), "final"), key)
	}
}

func TestOpenAndCloseTakeTheirTime(t *testing.T) {
	const name = "modelled://open=20ms,close=10ms@mem://slow-open"
	began := time.Now()
	f, err := storage.Open(t.Context(), name, storage.Options{Write: true, Create: true})
	require.NoError(t, err)
	require.GreaterOrEqual(t, time.Since(began), 20*time.Millisecond)
	require.NoError(t, f.Close(t.Context()))
	require.GreaterOrEqual(t, time.Since(began), 30*time.Millisecond)
	require.Contains(t, storage.Canonical(name), ",open=20ms,close=10ms@")
}
