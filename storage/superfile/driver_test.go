package superfile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/storagetest"
)

var schemes int

func TestConformance(t *testing.T) {
	for mode, label := range []string{Container: "Container", Whole: "Whole"} {
		t.Run(label, func(t *testing.T) {
			storagetest.Run(t, func(t *testing.T) string {
				schemes++
				scheme := fmt.Sprint("members", schemes)
				archive := "mem://" + scheme + ".tar"
				t.Cleanup(func() { _ = storage.Remove(context.Background(), archive) })
				storage.Register(scheme, Driver(archive, Mode(mode)))
				return scheme + "://"
			}, storagetest.MaxSize(32<<20))
		})
	}
}

func TestMemberNames(t *testing.T) {
	here, err := os.Getwd()
	require.NoError(t, err)
	for _, c := range [][3]string{
		{"run.tar", "out/./a", "out/a"}, {"run.tar", here + "/out/a", "out/a"}, {"run.tar", "run.tar/a", "a"},
		{"/data/run.tar", "/data/out/a", "out/a"}, {"/data/run.tar", "/data/run.tar/a", "a"}, {"/data/run.tar", "/else/a", "else/a"},
		{"data/run.tar", "data/a", "a"}, {"run.tar", ".a", ".a"}, {"s3://b/run.tar", "s3://b/a", "a"}, {"s3://b/run.tar", "a", "a"},
		{"run.tar", "../a", ""}, {"run.tar", ".", ""}, {"s3://b/run.tar", "s3://c/a", ""},
	} {
		got, err := driver{archive: c[0]}.member(c[1])
		if c[2] == "" {
			assert.ErrorIs(t, err, fs.ErrInvalid, c)
		} else if assert.NoError(t, err, c) {
			assert.Equal(t, c[2], got, c)
		}
	}
}

type opener func(context.Context, string, storage.Options) (storage.File, error)

func fetch(t *testing.T, open opener, name string, offset int64, length int) string {
	t.Helper()
	f, err := open(t.Context(), name, storage.Options{Read: true})
	require.NoError(t, err)
	data := make([]byte, length)
	got, err := f.ReadList(t.Context(), at(data, offset))
	require.NoError(t, err)
	require.NoError(t, f.Close(t.Context()))
	return string(data[:got.Moved])
}

func TestCallsForTenSmallFiles(t *testing.T) {
	backend, dir, files := faulty.New(), t.TempDir(), map[string]string{}
	for i := range 10 {
		name := fmt.Sprint(i)
		files[name] = strings.Repeat(name, 1024)
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(files[name]), 0o600))
	}
	archive := backend.Name(create(t, "a.tar", sourcesOf(files)))
	calls := func(read func(name string) string, done func()) [3]int {
		for name, want := range files {
			require.Equal(t, want, read(name))
		}
		done()
		defer backend.Reset()
		t.Logf("%d calls: %d opens, %d reads", len(backend.Calls(faulty.Open, faulty.Size, faulty.Read, faulty.Close)), backend.Count(faulty.Open), backend.Count(faulty.Read))
		return [3]int{backend.Count(faulty.Open), backend.Count(faulty.Size), backend.Count(faulty.Read)}
	}
	through := func(open opener, prefix string) [3]int {
		return calls(func(name string) string { return fetch(t, open, prefix+name, 0, 2000) }, func() {})
	}
	assert.Equal(t, [3]int{10, 0, 10}, through(storage.Open, backend.Name(dir+"/")), "separate files")
	assert.Equal(t, [3]int{1, 1, 1}, through(Driver(archive, Whole).Open, ""), "a superfile")
	assert.Equal(t, [3]int{0, 0, 0}, through(Driver(archive, Whole).Open, ""), "the superfile again")
	assert.Equal(t, [3]int{10, 10, 20}, through(Driver(archive, Container).Open, ""), "a container, opened for each")
	a := open(t, archive, Container)
	assert.Equal(t, [3]int{1, 1, 11}, calls(func(name string) string {
		data, err := fs.ReadFile(a.FS(t.Context()), name)
		require.NoError(t, err)
		return string(data)
	}, func() { require.NoError(t, a.Close(t.Context())) }), "a container")
	assert.Zero(t, backend.OpenFiles())
}

func TestCacheIsBounded(t *testing.T) {
	backend, c := faulty.New(), &archives{limit: 250 << 10}
	var names []string
	for range 3 {
		names = append(names, backend.Name(create(t, "a.tar", List(Bytes("a", make([]byte, 100<<10))))))
	}
	for _, use := range [][2]int{{0, 1}, {1, 2}, {0, 2}, {2, 3}, {0, 3}, {1, 4}} {
		_, err := c.open(t.Context(), names[use[0]], false)
		require.NoError(t, err)
		require.Equal(t, use[1], backend.Count(faulty.Read), "fetches after %v", use)
	}
}

func TestCacheSeesOtherWriters(t *testing.T) {
	name := create(t, "a.tar", sourcesOf(before))
	local, remote := Driver(name, Whole), Driver(faulty.New().Name(name), Whole)
	require.Equal(t, "first", fetch(t, local.Open, "a", 0, 9))
	require.Equal(t, "first", fetch(t, remote.Open, "a", 0, 9))
	require.NoError(t, os.Rename(create(t, "b.tar", sourcesOf(after())), name))
	assert.Equal(t, "second", fetch(t, local.Open, "a", 0, 9))
	assert.Equal(t, "nnn", fetch(t, remote.Open, longName, 0, 3), "a member that the copy lacks")

	require.NoError(t, os.Rename(create(t, "b.tar", sourcesOf(before)), name))
	for _, k := range cache.kept {
		k.checked = k.checked.Add(-trustFor)
	}
	assert.Equal(t, "first", fetch(t, remote.Open, "a", 0, 9))
}

func TestLargeMembers(t *testing.T) {
	data := append(bytes.Repeat([]byte("."), maxSmall), "the end"...)
	for _, base := range []string{"a.tar", "a.zip"} {
		name := create(t, base, List(Bytes("big", data), Bytes("next", []byte("not this"))))
		for _, mode := range []Mode{Container, Whole} {
			assert.Equal(t, ".the end", fetch(t, Driver(name, mode).Open, "big", maxSmall-1, 2000))
		}
	}
	f, err := Driver("mem://large.tar", Container).Open(t.Context(), "a", storage.Options{Write: true, Create: true})
	require.NoError(t, err)
	_, err = f.WriteList(t.Context(), at([]byte("x"), maxInMemory))
	assert.ErrorIs(t, err, syscall.EFBIG)
	assert.NoError(t, f.(storage.Joint).Discard(t.Context()))
}

// taped notes the calls that move its files between disk and tape.
type taped struct {
	storage.Driver
	storage.File
	calls *[]string
}

func (d taped) Open(ctx context.Context, path string, o storage.Options) (_ storage.File, err error) {
	d.File, err = storage.Open(ctx, path, o)
	return d, err
}

func (d taped) note(call ...any) error {
	*d.calls = append(*d.calls, fmt.Sprint(call...))
	return nil
}

func (d taped) Stage(_ context.Context, e []storage.Extent) error { return d.note("stage ", e == nil) }
func (d taped) Migrate(context.Context) error                     { return d.note("migrate") }
func (d taped) Purge(context.Context) error                       { return d.note("purge") }
func (d taped) Pin(_ context.Context, pinned bool) error          { return d.note("pin ", pinned) }

func TestMembersGoToTapeAsOne(t *testing.T) {
	var calls []string
	schemes++
	scheme, ctx := fmt.Sprint("taped", schemes), t.Context()
	storage.Register(scheme, taped{calls: &calls})
	f, err := Driver(scheme+"://"+create(t, "a.tar", sample()), Container).Open(ctx, "a.txt", storage.Options{Read: true})
	require.NoError(t, err)
	a := f.(storage.Archiver)
	require.NoError(t, errors.Join(a.Migrate(ctx), a.Purge(ctx), storage.Stage(ctx, f, []storage.Extent{{Length: 1}}), a.Pin(ctx, true), f.Close(ctx)))
	assert.Equal(t, []string{"migrate", "purge", "stage true", "pin true"}, calls)
}
