package archive

import (
	"bytes"
	"encoding/binary"
	"flag"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/tape"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/mem"
	_ "github.com/collio/collio/storage/posix"
)

var update = flag.Bool("update", false, "rewrite testdata/v1")

func random(seed byte, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b)
	return b
}

func describe(parcel string, length int) *Description {
	n := int64(length)
	d := &Description{Origin: "O", File: "F", Parcel: parcel, Generation: 7, Length: n, Version: &Version{
		Names: []string{"/a/b", "/ç"}, Owner: "owner", Class: "standard", Size: n + 5, Modified: time.Unix(1e9, 0).UTC(),
	}}
	if n > 0 {
		d.Version.Runs = []Run{{Offset: 2, Length: n, Parcel: parcel}}
	}
	return d
}

func scan(t *testing.T, tier Tier) map[string]Found {
	all := map[string]Found{}
	for f, err := range tier.Scan(t.Context()) {
		require.NoError(t, err)
		all[f.Description.Parcel] = f
	}
	return all
}

// conform checks what every tier promises.
func conform(t *testing.T, tier Tier, sizes ...int) {
	ctx, rng := t.Context(), rand.New(rand.NewPCG(1, 2))
	require.Empty(t, scan(t, tier))
	stored := map[string]Location{}
	for i, size := range append([]int{0, 1, blockSize, 700_001}, sizes...) {
		data, d := random(byte(i), size), describe(NewID(), size)
		at, err := tier.Store(ctx, Target{Key: NewID()}, d, bytes.NewReader(data))
		require.NoError(t, err)
		stored[d.Parcel] = at
		for from, n, left := 0, size, 5; left > 0; left-- {
			var got bytes.Buffer
			require.NoError(t, tier.Read(ctx, at, int64(from), int64(n), &got))
			require.True(t, bytes.Equal(data[from:from+n], got.Bytes()))
			from = rng.IntN(size + 1)
			n = rng.IntN(size - from + 1)
		}
		require.Error(t, tier.Read(ctx, at, 1, int64(size), io.Discard))
		got, err := tier.Describe(ctx, at)
		require.NoError(t, err)
		require.Equal(t, d, got)
	}
	failed := Target{Key: NewID()}
	_, err := tier.Store(ctx, failed, describe("failed", 100), iotest.ErrReader(syscall.EPIPE))
	require.ErrorIs(t, err, syscall.EPIPE)
	require.NoError(t, tier.Drop(ctx, Location{Target: failed}))

	found := scan(t, tier)
	require.Len(t, found, len(stored))
	for parcel, at := range stored {
		require.True(t, found[parcel].Whole)
		require.Equal(t, at.Head, found[parcel].Location.Head)
		require.NoError(t, tier.Read(ctx, found[parcel].Location, 0, at.Length, io.Discard))
		require.NoError(t, tier.Drop(ctx, at))
		require.NoError(t, tier.Drop(ctx, at))
	}
	if _, ok := tier.(Objects); ok {
		require.Empty(t, scan(t, tier))
	}
}

func TestTape(t *testing.T) {
	dir := disk.NewSim(nil)
	l, err := tape.Open(t.Context(), tape.Config{Repository: tape.Virtual{Dir: dir, DriveCount: 2}, State: dir, Origins: []string{"O"}, Capacity: 300_000})
	require.NoError(t, err)
	conform(t, Tape{Name: "tape", Library: l, Width: 2})
	for _, c := range l.Status().Cartridges {
		require.Zero(t, c.Live)
	}
}

func TestObjectsInADirectory(t *testing.T) {
	conform(t, Objects{Name: "far", At: t.TempDir()}, transferBlocks*blockSize+3)
}

func TestObjectsInMemory(t *testing.T) {
	at := "mem://" + NewID()
	require.NoError(t, storage.Mkdir(t.Context(), at))
	conform(t, Objects{Name: "far", At: at})
}

func TestGoldenObjectAndDamage(t *testing.T) {
	data, d := []byte("the bytes of a file"), describe("P", 19)
	if *update {
		require.NoError(t, os.MkdirAll("testdata/v1", 0o755))
		_, err := Objects{At: "testdata/v1"}.Store(t.Context(), Target{Key: "KEY"}, d, bytes.NewReader(data))
		require.NoError(t, err)
	}
	image, err := os.ReadFile("testdata/v1/KEY.parcel")
	require.NoError(t, err)
	tier := Objects{At: t.TempDir()}
	name := filepath.Join(tier.At, "KEY.parcel")
	require.NoError(t, os.WriteFile(name, image, 0o600))
	f := scan(t, tier)["P"]
	require.Equal(t, d, f.Description)
	var got bytes.Buffer
	require.NoError(t, tier.Read(t.Context(), f.Location, 0, 19, &got))
	require.Equal(t, data, got.Bytes())

	flipped := bytes.Clone(image)
	flipped[len(image)-8] ^= 1
	for _, bad := range [][]byte{flipped, image[:len(image)-1], nil} {
		require.NoError(t, os.WriteFile(name, bad, 0o600))
		got.Reset()
		require.ErrorIs(t, tier.Read(t.Context(), f.Location, 0, 19, &got), ErrDamaged)
		require.Zero(t, got.Len())
	}
}

func fromBytes(b []byte) (*Description, int64, error) {
	return readDescription(func(offset, length int64, w io.Writer) error {
		_, err := w.Write(b[offset : offset+length])
		return err
	}, int64(len(b)))
}

func TestANewerDescriptionIsRefused(t *testing.T) {
	b, err := describe("P", 1).encode()
	require.NoError(t, err)
	b[8]++
	_, _, err = fromBytes(b)
	require.ErrorContains(t, err, "newer Collio")
}

func FuzzDescription(f *testing.F) {
	b, err := describe("P", 10).encode()
	require.NoError(f, err)
	f.Add(b[preambleSize:])
	f.Fuzz(func(t *testing.T, text []byte) {
		_, _, _ = fromBytes(text)
		b := binary.LittleEndian.AppendUint32([]byte(magic), formatVersion)
		b = binary.LittleEndian.AppendUint32(b, uint32(len(text)))
		b = binary.LittleEndian.AppendUint32(b, crc32.Checksum(text, castagnoli))
		if d, head, err := fromBytes(append(b, text...)); err == nil {
			require.EqualValues(t, preambleSize+len(text), head)
			require.LessOrEqual(t, len(Recover([]Found{{Description: d}})), 1)
		}
	})
}

func TestRecoverPicksTheNewestWholeVersion(t *testing.T) {
	parcel := func(file, id string, generation int64, uses ...string) Found {
		d := &Description{File: file, Parcel: id, Generation: generation, Length: 10}
		if uses != nil {
			d.Version = &Version{Size: 100}
		}
		for i, p := range uses {
			d.Version.Runs = append(d.Version.Runs, Run{Offset: int64(10 * i), Length: 10, Parcel: p})
		}
		return Found{Description: d, Location: Location{Length: 10}, Whole: true}
	}
	torn := parcel("a", "a1", 1, "a1")
	torn.Whole = false
	files := Recover([]Found{
		torn, parcel("a", "a1", 1, "a1"), parcel("a", "a2", 5), parcel("a", "a3", 5, "a1", "a2", "a3"),
		parcel("b", "b1", 2, "b1"), parcel("b", "b3", 6, "lost", "b3"),
		parcel("c", "c2", 3, "lost", "c2"),
		parcel("d", "d1", 9), // its migration never ended
	})
	require.Len(t, files, 3)
	a, c, b := files[0], files[1], files[2]
	require.Equal(t, []string{"a3", "c2", "b1"}, []string{a.Parcel, c.Parcel, b.Parcel})
	require.Equal(t, []bool{false, false, true}, []bool{a.Stale, c.Stale, b.Stale})
	require.Empty(t, a.Missing)
	require.Len(t, a.Copies, 3)
	require.Equal(t, []Run{{Length: 10, Parcel: "lost"}}, c.Missing)
}
