package ionode_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode"
	"github.com/collio/collio/internal/ionode/ionodetest"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/storagetest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// hang is far longer than anything here should take.
const hang = time.Minute

func open(t testing.TB, name string, node int) storage.File {
	t.Helper()
	f, err := storage.Open(t.Context(), name, storage.Options{Read: true, Write: true, Create: true, Node: node})
	require.NoError(t, err)
	t.Cleanup(func() { f.Close(context.Background()) })
	return f
}

func at(offset int64, data []byte) storage.IOD {
	return storage.IOD{Memory: [][]byte{data}, File: []storage.Extent{{Offset: offset, Length: int64(len(data))}}}
}

func random(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func eventually(t testing.TB, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, hang, time.Millisecond)
}

// hooked is a node's file with a function that runs before some of its calls.
type hooked struct {
	storage.File
	uncached bool
	before   func(op string, e storage.Extent) error
}

func hook(uncached bool, before func(op string, e storage.Extent) error) func(storage.File) storage.File {
	return func(f storage.File) storage.File { return hooked{f, uncached, before} }
}

func (h hooked) Traits() storage.Traits {
	t := h.File.Traits()
	t.Cached = !h.uncached
	return t
}

func (h hooked) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	if err := h.before("write", d.File[0]); err != nil {
		return storage.IOR{}, err
	}
	return h.File.WriteList(context.WithoutCancel(ctx), d) // as a system call that has begun
}

func (h hooked) ReadList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	if err := h.before("read", d.File[0]); err != nil {
		return storage.IOR{}, err
	}
	return h.File.ReadList(ctx, d)
}

func (h hooked) Sync(context.Context) error { return h.before("sync", storage.Extent{}) }

func (h hooked) Reserve(_ context.Context, e storage.Extent) { _ = h.before("reserve", e) }

func withTLS(t *testing.T) ionode.Config {
	cert, key := ionodetest.Certificate(t, "127.0.0.1")
	config, err := wire.ServerTLS(cert, key)
	require.NoError(t, err)
	t.Setenv(wire.EnvTrust, cert)
	return ionode.Config{TLS: config}
}

// configurations are the ways that data can take through a node.
var configurations = map[string]func(*testing.T) ionode.Config{
	"plain":     func(*testing.T) ionode.Config { return ionode.Config{} },
	"TLS":       withTLS,
	"no memory": func(*testing.T) ionode.Config { return ionode.Config{Memory: 1} },
	"uncached": func(*testing.T) ionode.Config {
		return ionode.Config{Wrap: hook(true, func(string, storage.Extent) error { return nil })}
	},
}

func TestConformance(t *testing.T) {
	for _, name := range []string{"plain", "TLS"} {
		t.Run(name, func(t *testing.T) {
			storagetest.Run(t, func(t *testing.T) string { return ionodetest.Start(t, 2, configurations[name](t)).Name("") })
		})
	}
}

func TestALongListIsOneRoundTrip(t *testing.T) {
	// Short extents in reverse order, over several frames; then one that is longer
	// than a frame and than any buffer.
	const short, long = 2*protocol.MaxExtents + 1, wire.MaxData + 12345
	data, want := random(short*3+long), make([]byte, short*4+long)
	var list []storage.Extent
	for i := range int64(short) {
		list = append(list, storage.Extent{Offset: (short - 1 - i) * 4, Length: 3})
		copy(want[list[i].Offset:], data[3*i:3*i+3])
	}
	list = append(list, storage.Extent{Offset: short * 4, Length: long})
	copy(want[short*4:], data[short*3:])

	for name, config := range configurations {
		t.Run(name, func(t *testing.T) {
			c := ionodetest.Start(t, 1, config(t))
			f := open(t, c.Name("a"), 0)
			memory := append(slices.Collect(slices.Chunk(data[:1<<20], 7)), slices.Collect(slices.Chunk(data[1<<20:], 5000))...)
			r, err := f.WriteList(t.Context(), storage.IOD{Memory: memory, File: list})
			require.NoError(t, err)
			require.EqualValues(t, len(data), r.Moved)
			onDisk, err := os.ReadFile(filepath.Join(c.Root, "a"))
			require.NoError(t, err)
			require.True(t, bytes.Equal(want, onDisk))

			// The read passes the end of the file, and has frames of extents after that.
			back := make([]byte, len(data)+1+short*3)
			beyond := slices.Concat(list, []storage.Extent{{Offset: 1 << 30, Length: 1}}, list[:short])
			r, err = f.ReadList(t.Context(), storage.IOD{Memory: slices.Collect(slices.Chunk(back, 100_000)), File: beyond})
			require.NoError(t, err)
			require.EqualValues(t, len(data), r.Moved)
			require.True(t, bytes.Equal(slices.Concat(data, make([]byte, 1+short*3)), back))

			size := int64(len(data))
			require.Equal(t, ionode.Stats{Sessions: 1, Reads: 1, Writes: 1, BytesRead: size, BytesWritten: size}, c.Nodes[0].Stats())
		})
	}
}

func TestANodeStreamsInBoundedMemory(t *testing.T) {
	const total = 8 << 20
	for _, c := range []struct {
		uncached      bool
		memory, piece int64
	}{{false, 0, 512 << 10}, {true, 0, 4 << 20}, {true, 1 << 20, 512 << 10}, {true, 1, 64 << 10}} {
		var calls atomic.Int64
		cluster := ionodetest.Start(t, 1, ionode.Config{Memory: c.memory, Wrap: hook(c.uncached, func(_ string, e storage.Extent) error {
			if calls.Add(1); e.Length != c.piece {
				return fmt.Errorf("a piece of %d bytes", e.Length)
			}
			return nil
		})})
		f, d := open(t, cluster.Name("a"), 0), at(0, make([]byte, total))
		_, writeErr := f.WriteList(t.Context(), d)
		_, readErr := f.ReadList(t.Context(), d)
		require.NoError(t, errors.Join(writeErr, readErr), "%+v", c)
		require.Equal(t, 2*total/c.piece, calls.Load())
	}
}

func TestAHandleTalksOnlyToItsNode(t *testing.T) {
	c := ionodetest.Start(t, 3, ionode.Config{})
	require.Equal(t, 3, storage.Nodes(c.Name("a")))
	_, err := open(t, c.Name("a"), 1).WriteList(t.Context(), at(0, []byte("abc")))
	require.NoError(t, err)
	require.Zero(t, c.Nodes[0].Stats())
	require.EqualValues(t, 3, c.Nodes[1].Stats().BytesWritten)
	require.Zero(t, c.Nodes[2].Stats())

	for _, node := range []int{-1, 3} {
		_, err = storage.Open(t.Context(), c.Name("a"), storage.Options{Read: true, Node: node})
		require.ErrorIs(t, err, fs.ErrInvalid)
	}
	c.Nodes[0].Stop()
	_, err = storage.Open(t.Context(), c.Name("a"), storage.Options{Read: true})
	require.ErrorContains(t, err, "I/O node "+c.Nodes[0].Address+": connection refused (is collio ionode running there?)")
	require.NoError(t, storage.Remove(t.Context(), c.Name("a")), "any node can remove")
}

func TestReserveReachesTheFile(t *testing.T) {
	seen := make(chan storage.Extent, 1)
	c := ionodetest.Start(t, 1, ionode.Config{Wrap: hook(false, func(_ string, e storage.Extent) error {
		seen <- e
		return nil
	})})
	e := storage.Extent{Offset: 5, Length: 1 << 30}
	storage.Reserve(t.Context(), open(t, c.Name("a"), 0), e)
	require.Len(t, seen, 1)
	require.Equal(t, e, <-seen)
}

func TestAnErrorOfTheFileKeepsItsCauseAndTheHandle(t *testing.T) {
	const good = 8 << 20
	for _, uncached := range []bool{false, true} {
		c := ionodetest.Start(t, 1, ionode.Config{Wrap: hook(uncached, func(_ string, e storage.Extent) error {
			if e.Offset >= good {
				return syscall.ENOSPC
			}
			return nil
		})})
		f := open(t, c.Name("a"), 0)
		for _, call := range []func(context.Context, storage.IOD) (storage.IOR, error){f.WriteList, f.ReadList} {
			r, err := call(t.Context(), at(0, make([]byte, 3*good)))
			require.ErrorIs(t, err, syscall.ENOSPC)
			require.ErrorContains(t, err, c.Name("a"))
			require.EqualValues(t, good, r.Moved)
			_, err = call(t.Context(), at(0, []byte("still usable")))
			require.NoError(t, err)
		}
	}
}

func BenchmarkRoundTrip(b *testing.B) {
	f := open(b, ionodetest.Start(b, 1, ionode.Config{}).Name("a"), 0)
	d := at(0, make([]byte, 512))
	b.ReportAllocs()
	for b.Loop() {
		if _, err := f.WriteList(b.Context(), d); err != nil {
			b.Fatal(err)
		}
	}
}
