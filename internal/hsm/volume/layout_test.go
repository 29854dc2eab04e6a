package volume

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/mover"
)

func volumeOf(width int, block int64) Volume {
	v := Volume{Block: block}
	for i := range width {
		v.Devices = append(v.Devices, mover.DeviceID(i+1))
	}
	return v
}

// checkLayout demands that each byte goes to the device that its offset picks, and
// that the pieces fill the window and every record exactly.
func checkLayout(t *testing.T, v Volume, ranges []Range) *Allocation {
	a := layOut(v, ranges)
	filled := make(map[mover.Record]int64)
	for i, s := range a.Segments {
		for j := range s.Records {
			s.Records[j].Container, s.Records[j].Offset = uint64(i), int64(j)
			filled[s.Records[j]] = 0
		}
		again, _, err := decodeSegment(0, s.encode(1))
		require.NoError(t, err)
		require.Equal(t, s, again)
	}
	pieces := a.Pieces()
	require.LessOrEqual(t, len(pieces), MaxPlanPieces)
	var at, into int64
	for _, p := range pieces {
		if p.At != at || p.Skip != filled[p.Record] || p.Length <= 0 {
			t.Fatalf("%+v does not follow the piece before it", p)
		}
		for left := p.Length; left > 0; {
			first, n := ranges[0].Offset+into, min(left, ranges[0].Length-into)
			column, last := first/v.Block%int64(len(v.Devices)), first+n-1
			if v.Devices[column] != p.Record.Device || len(v.Devices) > 1 && first/v.Block != last/v.Block {
				t.Fatalf("bytes %d to %d went to device %d of %+v", first, last, p.Record.Device, v)
			}
			if left, into = left-n, into+n; into == ranges[0].Length {
				ranges, into = ranges[1:], 0
			}
		}
		at += p.Length
		filled[p.Record] += p.Length
	}
	require.Equal(t, a.Length, at)
	require.True(t, len(ranges) == 0 || len(pieces) > MaxPlanPieces/2 || at == MaxPlanBytes, "the plan stopped short for no reason")
	for r, n := range filled {
		require.Equal(t, r.Length, n)
	}
	return a
}

func TestRandomLayouts(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	upTo := func(bits int) int64 { return 1 + rng.Int64N(1<<rng.IntN(bits+1)) }
	for range 400 {
		v := volumeOf(1+rng.IntN(9), 511+upTo(30)%(MaxBlock-511))
		ranges, bits := make([]Range, upTo(7)), rng.IntN(29)
		for i := range ranges {
			ranges[i] = Range{upTo(61) - 1, upTo(bits)}
		}
		checkLayout(t, v, ranges)
	}
}

func TestLayoutsAreCompact(t *testing.T) {
	long := checkLayout(t, volumeOf(4, 4096), []Range{{100, 12 << 20}})
	require.Len(t, long.Runs, 1, "a long write is one extent, however small the blocks")

	var scattered []Range
	for i := range int64(10_000) {
		scattered = append(scattered, Range{16 * i, 8})
	}
	require.Len(t, checkLayout(t, volumeOf(4, 4096), scattered).Segments, 4, "small extents share a record on each device")
}

func FuzzStoredValues(f *testing.F) {
	f.Add(layOut(volumeOf(3, 512), []Range{{5, 9000}}).Segments[0].encode(7), uint32(600))
	f.Fuzz(func(t *testing.T, value []byte, skip uint32) {
		_, _ = decodeDevice(1, value)
		_, _ = decodeEntry(1, value[:min(16, len(value))], value)
		if s, _, err := decodeSegment(1, value); err == nil {
			p := s.Piece(int64(skip)%s.Length, s.Length)
			require.True(t, p.Skip >= 0 && p.Length > 0 && p.Skip+p.Length <= p.Record.Length, "%+v", p)
		}
	})
}
