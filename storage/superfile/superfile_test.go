package superfile

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/mem"
	_ "github.com/collio/collio/storage/posix"
)

var (
	longName = "deep/" + strings.Repeat("größe ", 30) + ".txt"
	// sampleFiles is what sample holds, with its link followed.
	sampleFiles = map[string]string{"a.txt": "alpha", "dir/empty": "", longName: strings.Repeat("x", 700), "dir/link": "alpha"}
)

func sample() Sources {
	when := time.Unix(1_700_000_000, 0)
	file := func(name string) Source {
		s := Bytes(name, []byte(sampleFiles[name]))
		s.Modified = when
		return s
	}
	return List(file("a.txt"), Source{Member: Member{Name: "dir", Mode: fs.ModeDir | 0o750, Modified: when}}, file("dir/empty"),
		Source{Member: Member{Name: "dir/link", Mode: fs.ModeSymlink | 0o777, Link: "../a.txt", Modified: when}}, file(longName))
}

func create(t *testing.T, base string, members Sources) string {
	name := filepath.Join(t.TempDir(), base)
	require.NoError(t, Create(t.Context(), name, storage.Options{}, members))
	return name
}

func open(t *testing.T, name string, mode Mode) *Archive {
	t.Helper()
	a, err := Open(t.Context(), name, Options{Mode: mode})
	require.NoError(t, err)
	t.Cleanup(func() { a.Close(context.Background()) })
	return a
}

// contents reads everything but directories, in both modes.
func contents(t *testing.T, name string) map[string]string {
	t.Helper()
	got := []map[string]string{Container: {}, Whole: {}}
	for mode := range got {
		a := open(t, name, Mode(mode))
		for m := range a.Members() {
			if !m.Mode.IsDir() {
				data, err := fs.ReadFile(a.FS(t.Context()), m.Name)
				require.NoError(t, err)
				got[mode][m.Name] = string(data)
			}
		}
	}
	require.Equal(t, got[Container], got[Whole])
	return got[Whole]
}

func readFile(t testing.TB, name string) []byte {
	data, err := os.ReadFile(name)
	require.NoError(t, err)
	return data
}

func save(t *testing.T, data []byte) string {
	name := filepath.Join(t.TempDir(), "saved")
	require.NoError(t, os.WriteFile(name, data, 0o600))
	return name
}

func gzipped(data []byte) []byte {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write(data)
	w.Close()
	return b.Bytes()
}

// foreign is a tar file without an index. Its files hold zeros.
func foreign(t testing.TB, headers ...tar.Header) []byte {
	var b bytes.Buffer
	w := tar.NewWriter(&b)
	for _, h := range headers {
		require.NoError(t, w.WriteHeader(&h))
		_, err := w.Write(make([]byte, h.Size))
		require.NoError(t, err)
	}
	require.NoError(t, w.Close())
	return b.Bytes()
}

func TestGolden(t *testing.T) {
	const golden = "testdata/v1.tar"
	data := readFile(t, create(t, "a.tar", sample()))
	assert.Equal(t, readFile(t, golden), data)
	assert.Equal(t, sampleFiles, contents(t, golden))
	assert.True(t, open(t, golden, Container).index.entries[0].summed, "the members come from the index")

	data[len(data)-len(magic)-4]++
	_, err := Open(t.Context(), save(t, data), Options{})
	assert.ErrorContains(t, err, "version 2")
}

func TestFS(t *testing.T) {
	plain := create(t, "a.tar", sample())
	data := readFile(t, plain)
	padded := slices.Concat(gzipped(data[:700]), gzipped(data[700:]), make([]byte, 9000))
	for _, name := range []string{plain, create(t, "a.zip", sample()), save(t, gzipped(data)), save(t, padded), save(t, data[:len(data)-block])} {
		assert.Equal(t, sampleFiles, contents(t, name))
		assert.NoError(t, fstest.TestFS(open(t, name, Container).FS(t.Context()), "a.txt", "dir/empty", "dir/link", longName))
	}
	for _, name := range []string{save(t, nil), create(t, "none.tar", List()), create(t, "none.zip", List()), save(t, make([]byte, 10240))} {
		assert.NoError(t, fstest.TestFS(open(t, name, Whole).FS(t.Context())))
	}
}

func TestLinksStayInside(t *testing.T) {
	link := func(name, text string) tar.Header {
		return tar.Header{Typeflag: tar.TypeSymlink, Name: name, Linkname: text}
	}
	view := open(t, save(t, foreign(t, tar.Header{Name: "/./d//f", Size: 3}, tar.Header{Typeflag: tar.TypeLink, Name: "hard", Linkname: "./d/f"},
		link("up", "../d/f"), link("abs", "/d/f"), link("loop", "loop"), link("d/top", ".."), link("round", "d/top/../d/f"))), Whole).FS(t.Context())
	for name, want := range map[string]error{
		"hard": nil, "d/top/d/f": nil, "up": fs.ErrNotExist, "abs": fs.ErrNotExist, "round": fs.ErrNotExist,
		"loop": syscall.ELOOP, "hard/x": syscall.ENOTDIR, "../d": fs.ErrInvalid,
	} {
		data, err := fs.ReadFile(view, name)
		if assert.ErrorIs(t, err, want, name); want == nil {
			assert.Len(t, data, 3)
		}
	}
}

func TestBadArchivesAreRefused(t *testing.T) {
	many := []tar.Header{{Name: "f", Size: 1 << 20}}
	for i := range 256 {
		many = append(many, tar.Header{Typeflag: tar.TypeLink, Name: fmt.Sprint(i), Linkname: "f"})
	}
	whole := foreign(t, tar.Header{Name: "f", Size: 2000})
	for want, data := range map[string][]byte{
		"leads outside":         foreign(t, tar.Header{Name: "a/../../b"}),
		"is not a directory":    foreign(t, tar.Header{Typeflag: tar.TypeSymlink, Name: "a", Linkname: "b"}, tar.Header{Name: "a/b"}),
		"both a directory":      foreign(t, tar.Header{Name: "a/b"}, tar.Header{Typeflag: tar.TypeSymlink, Name: "a", Linkname: "b"}),
		"no earlier member":     foreign(t, tar.Header{Typeflag: tar.TypeLink, Name: "a", Linkname: "../b"}),
		"a FIFO":                foreign(t, tar.Header{Typeflag: tar.TypeFifo, Name: "a"}),
		"256 levels":            foreign(t, tar.Header{Name: strings.Repeat("a/", 300) + "a"}),
		"expand past the limit": foreign(t, many...),
		"ends inside":           whole[:1500],
		"ends too early":        []byte("some text"),
		"invalid tar header":    bytes.Repeat([]byte("some text"), 200),
		"not a sound tar":       append(make([]byte, block), "data that begins with zeros"...),
		"not a valid zip":       []byte("PK\x03\x04 and no more"),
	} {
		name := save(t, data)
		_, err := Open(t.Context(), name, Options{})
		assert.ErrorContains(t, err, want)
		if want != "expand past the limit" {
			assert.Error(t, Append(t.Context(), name, storage.Options{}, sample()))
			assert.Equal(t, data, readFile(t, name))
		}
	}
	a, err := Open(t.Context(), save(t, foreign(t, many...)), Options{MaxSize: 257 << 20})
	require.NoError(t, err)
	require.NoError(t, a.Close(t.Context()))
}

func TestBadSourcesLeaveNothing(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"a.tar", "a.zip"} {
		for _, s := range []Source{
			Bytes("../a", nil), Bytes("/a", nil), Bytes("", nil), Bytes("a\x00", nil), Bytes("ok/under", nil),
			{Member{Name: "short", Size: 3}, strings.NewReader("ab")}, {Member{Name: "long", Size: 1}, strings.NewReader("ab")},
		} {
			assert.Error(t, Create(t.Context(), filepath.Join(dir, name), storage.Options{}, List(Bytes("ok", nil), s)), s.Name)
			assert.Error(t, Append(t.Context(), filepath.Join(dir, name), storage.Options{}, List(Bytes("ok", nil), s)), s.Name)
		}
	}
	assert.ErrorContains(t, Create(t.Context(), dir+"/a.tar.gz", storage.Options{}, sample()), "end its name in .tar")
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, left)
}

func TestDamageIsReported(t *testing.T) {
	data := readFile(t, create(t, "a.tar", sample()))
	data[bytes.Index(data, []byte("alpha"))] ^= 1
	name := save(t, data)
	_, err := fs.ReadFile(open(t, name, Container).FS(t.Context()), "a.txt")
	assert.ErrorContains(t, err, "checksum")

	f, err := Driver(name, Whole).Open(t.Context(), "a.txt", storage.Options{Read: true})
	require.NoError(t, err)
	_, err = f.ReadList(t.Context(), at(make([]byte, 2), 3))
	assert.ErrorIs(t, err, ErrFormat)
}

func TestLargeIndex(t *testing.T) {
	var members []Source
	for i := range 3000 {
		members = append(members, Bytes(fmt.Sprintf("d%d/\xff%d", i%7, i), fmt.Append(nil, i)))
	}
	a := open(t, create(t, "a.tar", List(members...)), Container)
	require.Len(t, slices.Collect(a.Members()), 3000)
	require.True(t, a.index.entries[0].summed)
	r, err := a.Content(t.Context(), "d3/\xff2999")
	require.NoError(t, err)
	data, err := io.ReadAll(r)
	require.NoError(t, err)
	assert.Equal(t, "2999", string(data))
}

func FuzzArchive(f *testing.F) {
	golden := readFile(f, "testdata/v1.tar")
	zipped := filepath.Join(f.TempDir(), "a.zip")
	require.NoError(f, Create(f.Context(), zipped, storage.Options{}, sample()))
	for _, seed := range [][]byte{golden, golden[:len(golden)-block], gzipped(golden), readFile(f, zipped)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		a := &Archive{data: data}
		if a.readIndex(t.Context(), int64(len(data))) != nil || a.checkExpansion(1<<20) != nil {
			return
		}
		for _, e := range a.index.entries {
			require.True(t, filepath.IsLocal(e.Name), e.Name)
			_, _ = a.index.find(e.Name, true)
			if e.Mode.IsRegular() {
				_, _ = a.readAll(t.Context(), e)
			}
		}
	})
}

// FuzzRecords reaches past the checksum that guards the index from FuzzArchive.
func FuzzRecords(f *testing.F) {
	x := newIndex()
	require.NoError(f, x.add(&entry{Member: Member{Name: "a/b", Size: 3, Mode: 0o644}, offset: block}))
	trailer := x.trailer()
	f.Add(trailer[len(trailer)-footerSize-recordSize-x.text : len(trailer)-footerSize])
	f.Fuzz(func(t *testing.T, records []byte) {
		if d, err := parseReceipt(records); err == nil {
			_, err = d.Check()
			require.NoError(t, err)
		}
		const end = 4 * block
		x, err := parseRecords(records, end)
		if err != nil {
			return
		}
		file := append(make([]byte, end), x.trailer()...)
		again, err := readTrailer(bytes.NewReader(file), int64(len(file)))
		require.NoError(t, err)
		require.Equal(t, x, again)
	})
}
