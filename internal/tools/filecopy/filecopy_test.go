package filecopy

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"iter"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/collio/collio/internal/ionode"
	"github.com/collio/collio/internal/ionode/ionodetest"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/mem"
	"github.com/collio/collio/storage/subfile"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func put(t testing.TB, name string, data []byte) string {
	require.NoError(t, os.MkdirAll(filepath.Dir(name), 0o777))
	require.NoError(t, os.WriteFile(name, data, 0o666))
	return name
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// snapshot maps every name under dir to its content.
func snapshot(t *testing.T, dir string) map[string]string {
	found := map[string]string{}
	require.NoError(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, _ fs.DirEntry, err error) error {
		if err == nil && name != "." {
			data, _ := os.ReadFile(filepath.Join(dir, name)) // none for a directory
			found[name] = string(data)
		}
		return err
	}))
	return found
}

func copyOne(ctx context.Context, from, to string) error {
	return (&Copier{Recursive: true}).Copy(ctx, []string{from}, to)
}

func TestPiecesOfOneFileRunTogether(t *testing.T) {
	dir, driver, data := t.TempDir(), faulty.New(), noise(2*minPiece+7)
	var arrived sync.WaitGroup
	arrived.Add(3)
	driver.Inject(faulty.Every(faulty.Write), func(context.Context, faulty.Call) error {
		arrived.Done()
		arrived.Wait()
		return nil
	})
	var c Copier
	require.NoError(t, c.Copy(t.Context(), []string{put(t, dir+"/a", data)}, driver.Name(dir+"/b")))
	assert.True(t, string(data) == snapshot(t, dir)["b"])
	assert.EqualValues(t, len(data), c.Progress.Found.Load())
	assert.EqualValues(t, len(data), c.Progress.Copied.Load())
}

func TestTargetIsWholeOrUnchanged(t *testing.T) {
	source := put(t, t.TempDir()+"/a", noise(minPiece+1))
	ops := []faulty.Op{faulty.Write, faulty.Sync, faulty.Rename}
	for _, interrupt := range []bool{false, true} {
		for n := 1; n <= 4; n++ {
			dir, driver := t.TempDir(), faulty.New()
			ctx, cancel := context.WithCancel(t.Context())
			driver.Inject(faulty.Nth(n, ops...), func(context.Context, faulty.Call) error {
				if interrupt {
					cancel()
					return context.Canceled
				}
				return syscall.ENOSPC
			})
			require.Error(t, copyOne(ctx, source, driver.Name(put(t, dir+"/b", []byte("older")))))
			cancel()
			require.True(t, len(snapshot(t, dir)) == 1 && snapshot(t, dir)["b"] == "older", "failure %d", n)
			require.Zero(t, driver.OpenFiles())
		}
	}
}

func TestNewTreeIsWholeAndOldOneGetsWhatItCan(t *testing.T) {
	from, to := t.TempDir(), t.TempDir()
	put(t, from+"/a/b", []byte("b"))
	put(t, from+"/z", []byte("z"))
	require.NoError(t, syscall.Mkfifo(from+"/fifo", 0o600))
	require.ErrorContains(t, copyOne(t.Context(), from, to+"/new"), "new was not made: cannot copy")
	assert.Empty(t, snapshot(t, to))
	require.ErrorContains(t, copyOne(t.Context(), from+"/.", to), "a FIFO")
	assert.Equal(t, map[string]string{"a": "", "a/b": "b", "z": "z"}, snapshot(t, to))
}

func TestHolesAreKept(t *testing.T) {
	const size = 24 << 20
	cluster := ionodetest.Start(t, 1, ionode.Config{})
	f, err := os.Create(cluster.Root + "/a")
	require.NoError(t, err)
	_, err = f.WriteAt([]byte("across a piece's end"), 2*minPiece-5)
	require.NoError(t, err)
	require.NoError(t, f.Truncate(size))
	require.NoError(t, f.Close())
	want, err := os.ReadFile(f.Name())
	require.NoError(t, err)
	used := func(name string) int64 {
		var st syscall.Stat_t
		require.NoError(t, syscall.Stat(name, &st))
		return st.Blocks * 512
	}
	for _, from := range []string{f.Name(), cluster.Name("a")} {
		for _, to := range []string{cluster.Root + "/b", cluster.Name("b")} {
			require.NoError(t, copyOne(t.Context(), from, to))
			got, err := os.ReadFile(cluster.Root + "/b")
			require.NoError(t, err)
			assert.True(t, bytes.Equal(want, got), "%s to %s", from, to)
			assert.LessOrEqual(t, used(cluster.Root+"/b"), used(f.Name())+1<<20, "%s to %s", from, to)
		}
	}
}

func TestSourceThatChangesIsAnError(t *testing.T) {
	for _, size := range []int64{1, 100} {
		dir, driver := t.TempDir(), faulty.New()
		source := put(t, dir+"/a", []byte("long enough"))
		driver.Inject(faulty.Every(faulty.Read), func(context.Context, faulty.Call) error { return os.Truncate(source, size) })
		require.ErrorContains(t, copyOne(t.Context(), driver.Name(source), dir+"/b"), "changed while it was read")
		assert.Len(t, snapshot(t, dir), 1)
	}
}

func TestSourceCutShortIsNotTakenForAHole(t *testing.T) {
	dir, driver := t.TempDir(), faulty.New()
	source := put(t, dir+"/a", []byte("data"))
	require.NoError(t, os.Truncate(source, 1<<20))
	driver.Inject(faulty.Every(faulty.Write), func(context.Context, faulty.Call) error { return os.Truncate(source, 4) })
	require.ErrorContains(t, copyOne(t.Context(), source, driver.Name(dir+"/b")), "changed while it was read")
}

func TestLinkIsNotMovedOverItsFile(t *testing.T) {
	cluster := ionodetest.Start(t, 1, ionode.Config{})
	file := put(t, cluster.Root+"/a", []byte("the only copy"))
	require.NoError(t, os.Symlink("a", cluster.Root+"/soft"))
	require.NoError(t, os.Link(file, cluster.Root+"/hard"))
	want := snapshot(t, cluster.Root)
	for _, pair := range [][2]string{
		{cluster.Root + "/soft", file}, {cluster.Root + "/soft", cluster.Name("a")},
		{cluster.Name("soft"), file}, {cluster.Name("soft"), cluster.Name("a")},
		{cluster.Root + "/hard", file}, {cluster.Name("hard"), cluster.Name("a")},
	} {
		require.ErrorContains(t, new(Copier).Move(t.Context(), pair[:1], pair[1]), "the same file", pair)
		require.Equal(t, want, snapshot(t, cluster.Root), pair)
	}
}

func TestMoveKeepsASourceThatWasRewritten(t *testing.T) {
	for _, moved := range []string{"/d", "/d/a"} {
		dir, driver, past := t.TempDir(), faulty.New(), time.Unix(1e9, 0)
		source := put(t, dir+"/d/a", []byte("step 1"))
		require.NoError(t, os.Chtimes(source, past, past))
		driver.Inject(faulty.Every(faulty.Sync), func(context.Context, faulty.Call) error {
			return os.WriteFile(source, []byte("step 2"), 0o600)
		})
		require.ErrorContains(t, new(Copier).Move(t.Context(), []string{dir + moved}, driver.Name(dir+"/b")), "is not removed")
		assert.Equal(t, "step 2", snapshot(t, dir)["d/a"])
	}
}

func TestOneFileUnderTwoNamesIsNotLost(t *testing.T) {
	cluster := ionodetest.Start(t, 1, ionode.Config{})
	file := put(t, cluster.Root+"/d/a", []byte("the only copy"))
	want := snapshot(t, cluster.Root)
	move := func(from, to string) error { return (&Copier{Exact: true}).Move(t.Context(), []string{from}, to) }
	assert.ErrorContains(t, move(file, cluster.Name("d/a")), "the same file")
	assert.ErrorContains(t, move(cluster.Name("d/a"), file), "the same file")
	assert.ErrorIs(t, move(cluster.Name("d"), cluster.Root+"/d"), syscall.ENOTEMPTY)
	assert.ErrorContains(t, move(cluster.Root+"/d", cluster.Name("d/in")), "into itself")
	assert.Equal(t, want, snapshot(t, cluster.Root))

	twin, when := put(t, t.TempDir()+"/a", []byte("only its twin")), time.Unix(1e9, 0)
	require.NoError(t, os.Chtimes(file, when, when))
	require.NoError(t, os.Chtimes(twin, when, when))
	require.NoError(t, move(cluster.Name("d/a"), twin))
	assert.Equal(t, map[string]string{"a": "the only copy"}, snapshot(t, filepath.Dir(twin)))
	info, err := os.Stat(twin)
	require.NoError(t, err)
	assert.True(t, when.Equal(info.ModTime()), "a move keeps the time")
}

func TestMoveKeepsASourceThatGrew(t *testing.T) {
	dir, driver := t.TempDir(), faulty.New()
	source := put(t, dir+"/a", []byte("early"))
	driver.Inject(faulty.Every(faulty.Sync), func(context.Context, faulty.Call) error {
		return os.WriteFile(source, []byte("early and late"), 0o600)
	})
	require.ErrorContains(t, new(Copier).Move(t.Context(), []string{source}, driver.Name(dir+"/b")), "is not removed")
	assert.Equal(t, "early and late", snapshot(t, dir)["a"])
}

func TestTreeThroughMemory(t *testing.T) {
	from, to := t.TempDir(), t.TempDir()
	for i := range 2 * batchLength {
		put(t, fmt.Sprintf("%s/d%d/f%d", from, i%3, i), noise(i))
	}
	put(t, from+"/large", noise(smallFile+1))
	require.NoError(t, os.Symlink("d1/f1", from+"/link"))
	require.NoError(t, copyOne(t.Context(), from, "mem://tree"))
	require.NoError(t, new(Copier).Move(t.Context(), []string{"mem://tree"}, "mem://moved"))
	require.NoError(t, new(Copier).Pack(t.Context(), []string{"mem://moved"}, "mem://tree.tar", false))
	require.NoError(t, new(Copier).Unpack(t.Context(), Unpacker{Archive: "mem://tree.tar"}, to))
	assert.Equal(t, snapshot(t, from), snapshot(t, to))
	for _, name := range []string{"mem://moved", "mem://tree.tar"} {
		require.NoError(t, Remover{Recursive: true}.Remove(t.Context(), name))
	}
	require.NoError(t, entries(t.Context(), "mem://", func(left storage.Info) error { return fmt.Errorf("%s is left", left.Name) }))
}

// countdown lists names in descending order, and counts those that it has given.
type countdown struct {
	storage.Driver
	given *int
}

func (countdown) Stat(context.Context, string) (storage.Info, error) {
	return storage.Info{Mode: fs.ModeDir}, nil
}

func (d countdown) List(context.Context, string) iter.Seq2[storage.Info, error] {
	return func(yield func(storage.Info, error) bool) {
		for *d.given = 1; *d.given <= 2*maxSorted && yield(storage.Info{Name: fmt.Sprint(1e6 - *d.given)}, nil); {
			*d.given++
		}
	}
}

var listed int

func init() { storage.Register("countdown", countdown{given: &listed}) }

func TestLongListingStreams(t *testing.T) {
	shown, held := 0, 0
	require.NoError(t, Lister{Enter: func(string) {}, Show: func(Entry) error {
		shown, held = shown+1, max(held, listed-shown)
		return nil
	}}.List(t.Context(), "countdown://host/dir"))
	assert.Equal(t, 2*maxSorted, shown)
	assert.LessOrEqual(t, held, maxSorted+1)
}

func TestRoots(t *testing.T) {
	for name, want := range map[string]bool{
		"/": true, "//.": true, "file:///": true, "mem://": true, "ionode://h:1": true, "ionode://h:1//a/..": true,
		"/a": false, "a": false, "mem://a": false, "ionode://h:1/a/": false,
	} {
		assert.Equal(t, want, isRoot(name), name)
	}
}

func TestLinksThatStayInside(t *testing.T) {
	for pair, want := range map[string]bool{
		"a b": true, "a .": true, "d/a ../b/c": true, "d/e/a ./../..": true,
		"a ..": false, "a /b": false, "d/a ../../d": false, "d/a b/..": false,
	} {
		name, text, _ := strings.Cut(pair, " ")
		assert.Equal(t, want, staysInside(name, text), pair)
	}
}

func TestNumPyFileGivesItsShape(t *testing.T) {
	const header = "\x93NUMPY\x01\x00\x76\x00{'descr': '<f8', 'fortran_order': True, 'shape': (1100, 500), }"
	dir := t.TempDir()
	data := append(fmt.Appendf(nil, "%s%*s\n", header, 127-len(header), ""), noise(1100*500*8)...)
	require.NoError(t, (&Copier{Subfile: &subfile.Layout{}}).Copy(t.Context(), []string{put(t, dir+"/a.npy", data)}, dir+"/array"))
	e, err := Stat(t.Context(), dir+"/array")
	require.NoError(t, err)
	assert.Equal(t, []any{[]int64{500, 1100}, int64(8), int64(128)}, []any{e.Array.Layout.Shape, e.Array.Layout.Element, e.Array.Layout.Header})
	require.NoError(t, new(Copier).Copy(t.Context(), []string{dir + "/array"}, dir+"/back"))
	assert.True(t, string(data) == snapshot(t, dir)["back"])
}
