package subfile_test

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/subfile"
)

var (
	reading  = storage.Options{Read: true}
	creating = storage.Options{Read: true, Write: true, Create: true}
	square   = subfile.Layout{Shape: []int64{8, 8}, Chunk: []int64{4, 4}}
)

func open(t *testing.T, name string, o storage.Options, layout subfile.Layout) subfile.File {
	t.Helper()
	f, err := subfile.Open(t.Context(), name, o, layout)
	require.NoError(t, err)
	t.Cleanup(func() { _ = f.Discard(context.Background()) }) // it may be closed
	return f
}

func at(offset int, b []byte) storage.IOD {
	return storage.IOD{Memory: [][]byte{b}, File: []storage.Extent{{Offset: int64(offset), Length: int64(len(b))}}}
}

func write(t *testing.T, f storage.File, offset int, b []byte) {
	t.Helper()
	_, err := f.WriteList(t.Context(), at(offset, b))
	require.NoError(t, err)
}

func put(t *testing.T, name string, layout subfile.Layout, content []byte) {
	t.Helper()
	f := open(t, name, creating, layout)
	write(t, f, 0, content)
	require.NoError(t, f.Close(t.Context()))
}

func content(t *testing.T, f storage.File) []byte {
	t.Helper()
	size, err := f.Size(t.Context())
	require.NoError(t, err)
	b := make([]byte, size)
	_, err = f.ReadList(t.Context(), at(0, b))
	require.NoError(t, err)
	return b
}

func stored(t *testing.T, name string) []byte {
	t.Helper()
	return content(t, open(t, name, reading, subfile.Layout{}))
}

func random(seed byte, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b) // never fails
	return b
}

func entries(t *testing.T, dir string) (names []string) {
	t.Helper()
	for info, err := range storage.List(t.Context(), dir) {
		require.NoError(t, err)
		names = append(names, info.Name)
	}
	return names
}

// The fixture has a header, chunks that are packed and not, a hole, and a chunk that was cut.
func TestGoldenArray(t *testing.T) {
	const name = "testdata/v1"
	layout := subfile.Layout{Shape: []int64{6, 50}, Chunk: []int64{2, 32}, Element: 2, Header: 5, Zstd: true}
	want := slices.Concat([]byte("head:"), bytes.Repeat([]byte("ab"), 100), make([]byte, 200), random(1, 150))
	require.Equal(t, want, stored(t, name))
	info, err := subfile.Stat(t.Context(), name)
	require.NoError(t, err)
	require.Less(t, info.Stored, int64(405))
	require.Equal(t, subfile.Info{Layout: layout, Size: 555, Stored: info.Stored, Version: 2, Chunks: 5}, info)
}

// A crash is a fault from which on no call reaches storage.
func TestACrashAtEachCallLeavesOneVersion(t *testing.T) {
	older, newer := random(1, 64), random(2, 70)
	copy(newer, older[:3])
	disk, outcomes := faulty.New(), map[bool]int{}
	for n := 1; ; n++ {
		name := inMemory(t) + "a"
		put(t, name, square, older)
		disk.Reset()
		disk.Inject(faulty.From(n), faulty.Fail(syscall.EIO))
		f, err := subfile.Open(t.Context(), disk.Name(name), creating, square)
		if err == nil {
			if _, err = f.WriteList(t.Context(), at(3, newer[3:])); err == nil {
				err = f.Close(t.Context())
			} else {
				require.NoError(t, f.Discard(t.Context()))
			}
		}
		require.Zero(t, disk.OpenFiles())
		got := stored(t, name)
		require.True(t, bytes.Equal(got, newer) || err != nil && bytes.Equal(got, older), "crash at call %d", n)
		outcomes[bytes.Equal(got, newer)]++

		put(t, name, square, got[:1])
		require.Equal(t, got, stored(t, name))
		require.Len(t, entries(t, name), 1+(len(got)+31)/32*2, "the next writer leaves the litter of a crash at call %d", n)
		if disk.Injected() == 0 {
			break
		}
	}
	require.Greater(t, outcomes[false], 20)
	require.Greater(t, outcomes[true], 1)
}

func TestDamageIsReported(t *testing.T) {
	for _, zstd := range []bool{false, true} {
		name := inDirectory(t) + "a"
		put(t, name, subfile.Layout{Zstd: zstd}, bytes.Repeat([]byte("data"), 100))
		chunks, err := filepath.Glob(name + "/*.chunk")
		require.NoError(t, err)
		b, err := os.ReadFile(chunks[0])
		require.NoError(t, err)
		flipped := slices.Clone(b)
		flipped[len(b)/2]++
		for _, damaged := range [][]byte{flipped, b[:len(b)-1]} {
			require.NoError(t, os.WriteFile(chunks[0], damaged, 0o600))
			_, err = open(t, name, reading, square).ReadList(t.Context(), at(0, make([]byte, 1)))
			require.ErrorIs(t, err, syscall.EIO)
		}
		require.NoError(t, os.Truncate(name+"/index", 20))
		_, err = subfile.Open(t.Context(), name, creating, square)
		require.ErrorContains(t, err, "the index is damaged")
		require.NoError(t, subfile.Remove(t.Context(), name))
		require.NoDirExists(t, name)
	}
}

func TestTheSecondOfTwoWritersIsRefused(t *testing.T) {
	name := inMemory(t) + "a"
	put(t, name, square, random(1, 64))
	first, second, reader := open(t, name, creating, square), open(t, name, creating, square), open(t, name, reading, square)
	write(t, second, 0, random(3, 32))
	write(t, first, 0, random(2, 64))
	require.NoError(t, first.Close(t.Context()))
	require.ErrorIs(t, second.Close(t.Context()), syscall.ESTALE)
	require.Equal(t, random(2, 64), stored(t, name))
	_, err := reader.ReadList(t.Context(), at(0, make([]byte, 1)))
	require.ErrorIs(t, err, syscall.ESTALE)
}

func TestOtherFilesAreLeftAlone(t *testing.T) {
	dir := inDirectory(t)
	files := map[string]string{"plain": "x", "notes/a": "x", "book/index": "a to z", "blank/index": "", "blank/b": "x", "site/.index.html.swp": "x"}
	for name, text := range files {
		require.NoError(t, os.MkdirAll(path.Dir(dir+name), 0o777))
		require.NoError(t, os.WriteFile(dir+name, []byte(text), 0o600))
	}
	for _, name := range []string{"plain", "notes", "book", "blank", "site"} {
		_, err := subfile.Open(t.Context(), dir+name, creating, square)
		require.Error(t, err, name)
		require.ErrorIs(t, subfile.Remove(t.Context(), dir+name), fs.ErrNotExist, name)
	}
	for name, text := range files {
		b, err := os.ReadFile(dir + name)
		require.NoError(t, err)
		require.Equal(t, text, string(b))
	}
}

func TestSlabsLargerThanMemory(t *testing.T) {
	const size, stage = 16 * 64 * 64, 1000
	disk, want := faulty.New(), random(1, size)
	name, layout := disk.Name(inMemory(t)+"a"), subfile.Layout{Shape: []int64{16, 64, 64}, Chunk: []int64{8, 16, 16}}
	f := open(t, name, creating, layout)
	subfile.KeepInMemory(f, 3)
	for offset := 0; offset < size; offset += stage {
		write(t, f, offset, want[offset:min(offset+stage, size)])
	}
	require.Equal(t, 32, disk.Count(faulty.Write), "each chunk goes out once, when it is whole")
	got := make([]byte, size)
	for offset := 0; offset < size; offset += stage {
		_, err := f.ReadList(t.Context(), at(offset, got[offset:min(offset+stage, size)]))
		require.NoError(t, err)
	}
	require.Equal(t, want, got)
	require.Equal(t, 32, disk.Count(faulty.Read), "each chunk comes in once")
}

func TestScatteredWritesOutsideMemory(t *testing.T) {
	name, want := inMemory(t)+"a", random(1, 30_000)
	put(t, name, subfile.Layout{Chunk: []int64{20_000}}, want)
	f := open(t, name, creating, square)
	subfile.KeepInMemory(f, 0)
	for i := 0; i < len(want); i += 3 {
		want[i]++
		write(t, f, i, want[i:i+1])
	}
	require.NoError(t, f.Truncate(t.Context(), 15_000))
	require.NoError(t, f.Truncate(t.Context(), 30_000))
	clear(want[15_000:])
	require.Equal(t, want, content(t, f))
	require.NoError(t, f.Close(t.Context()))
	require.Equal(t, want, stored(t, name))
}

// shelved is a driver whose files note what is asked of their tape.
type shelved struct {
	storage.File
	name string
	log  *sync.Map
}

func (s shelved) Open(ctx context.Context, name string, o storage.Options) (storage.File, error) {
	f, err := storage.Open(ctx, name, o)
	return shelved{f, path.Base(name), s.log}, err
}

func (shelved) Remove(ctx context.Context, name string) error { return storage.Remove(ctx, name) }

func (s shelved) note() error                                   { s.log.Store(s.name, true); return nil }
func (s shelved) Stage(context.Context, []storage.Extent) error { return s.note() }
func (s shelved) Migrate(context.Context) error                 { return s.note() }
func (s shelved) Purge(context.Context) error                   { return s.note() }
func (s shelved) Pin(context.Context, bool) error               { return s.note() }

func TestOnlyTouchedChunksAreStaged(t *testing.T) {
	name, scheme, log := inMemory(t)+"a", fmt.Sprint("shelved", serial.Add(1)), new(sync.Map)
	storage.Register(scheme, shelved{log: log})
	put(t, name, square, random(1, 64))
	f := open(t, scheme+"://"+name, reading, square)
	touched := func(err error) (files int) {
		require.NoError(t, err)
		for range log.Range {
			files++
		}
		log.Clear()
		return files
	}
	ctx := t.Context()
	require.Equal(t, 1, touched(f.Stage(ctx, []storage.Extent{{Offset: 8, Length: 4}, {Offset: 17, Length: 2}})))
	require.Equal(t, 2, touched(f.Stage(ctx, []storage.Extent{{Offset: 31, Length: 2}})))
	require.Equal(t, 4, touched(f.Stage(ctx, nil)))
	require.Equal(t, 5, touched(f.Migrate(ctx)))
	require.Equal(t, 4, touched(f.Purge(ctx)), "the index stays on disk")
}
