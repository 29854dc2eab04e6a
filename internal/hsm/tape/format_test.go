package tape

import (
	"encoding/binary"
	"flag"
	"hash/crc32"
	"io"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/disk"
)

var update = flag.Bool("update", false, "rewrite testdata/v1")

// fixture copies testdata/v1, which is two streams on two cartridges.
func fixture(t testing.TB) *disk.Sim {
	dir := disk.NewSim(nil)
	for _, name := range []string{"C000001.tape", "C000002.tape", stateName} {
		data, err := os.ReadFile("testdata/v1/" + name)
		require.NoError(t, err)
		require.NoError(t, disk.WriteFile(dir, name, data))
	}
	return dir
}

func TestGoldenCartridges(t *testing.T) {
	streams := [][]byte{[]byte("a short stream"), random(1, 4000)}
	if *update {
		require.NoError(t, os.RemoveAll("testdata/v1"))
		dir, err := disk.MakeOS("testdata/v1")
		require.NoError(t, err)
		l := open(t, configFor(dir, 1, MinCapacity))
		store(t, l, "tape/1", 1, streams[0])
		store(t, l, "tape/1", 1, streams[1])
		require.NoError(t, l.SetDriveInService(0, false))
	}
	l := open(t, configFor(fixture(t), 2, MinCapacity))
	require.True(t, l.Status().Drives[0].OutOfService)
	found, skipped, err := l.Scan(t.Context())
	require.NoError(t, err)
	require.Empty(t, skipped)
	require.Len(t, found, 2)
	for i, f := range found {
		require.Equal(t, Found{Address: f.Address, Origin: "here", Family: "tape/1", Whole: true}, f)
		holds(t, l, f.Address, streams[i])
	}
}

func TestNewerFormatsAreRefused(t *testing.T) {
	dir := fixture(t)
	require.NoError(t, disk.WriteFile(dir, stateName, []byte(`{"version":2,"cartridges":{}}`)))
	_, err := Open(t.Context(), configFor(dir, 1, MinCapacity))
	require.ErrorContains(t, err, "newer Collio")

	require.NoError(t, dir.Remove(stateName))
	b, err := label{Name: "C000001", Capacity: MinCapacity}.encode()
	require.NoError(t, err)
	b[8] = formatVersion + 1
	binary.LittleEndian.PutUint32(b[labelSize-4:], crc32.Checksum(b[:labelSize-4], castagnoli))
	overwrite(t, dir, "C000001", 0, b)
	_, err = Open(t.Context(), configFor(dir, 1, MinCapacity))
	require.ErrorContains(t, err, "newer Collio")
}

// FuzzCartridge gives the first frame a good checksum, so that its fields are reached.
func FuzzCartridge(f *testing.F) {
	image, err := os.ReadFile("testdata/v1/C000001.tape")
	require.NoError(f, err)
	state, err := os.ReadFile("testdata/v1/" + stateName)
	require.NoError(f, err)
	f.Add(image[:700], state)
	f.Add(image[:700], []byte("{}"))
	f.Fuzz(func(t *testing.T, image, state []byte) {
		image = append([]byte(nil), image...)
		if len(image) >= labelSize+headerSize {
			binary.LittleEndian.PutUint32(image[labelSize+56:], headerSum(image[labelSize:], labelSize))
		}
		dir := disk.NewSim(nil)
		require.NoError(t, disk.WriteFile(dir, "C000001.tape", image))
		require.NoError(t, disk.WriteFile(dir, stateName, state))
		l, err := Open(t.Context(), configFor(dir, 2, MinCapacity))
		if err != nil {
			return
		}
		found, _, err := l.Scan(t.Context())
		require.NoError(t, err)
		for _, s := range found {
			err := l.Read(t.Context(), s.Address, 0, s.Address.Length, io.Discard)
			require.Equal(t, s.Whole, err == nil, "%v", err)
		}
	})
}
