package client

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/storage"
)

func TestRemainder(t *testing.T) {
	r := remainder{
		extents: []storage.Extent{{Offset: 10, Length: 2}, {Offset: 99}, {Offset: 12, Length: 3}, {Offset: 0, Length: 4}},
		memory:  [][]byte{nil, []byte("abcd"), []byte("efghi")},
	}
	numbers, total := r.ask()
	require.Equal(t, []int64{10, 5, 0, 4}, numbers)
	require.EqualValues(t, 9, total)
	r.advance(3)
	numbers, _ = r.ask()
	require.Equal(t, []int64{13, 2, 0, 4}, numbers)
	require.Equal(t, "defg", string(bytes.Join(r.window(4), nil)))

	r = remainder{}
	for i := range int64(control.MaxExtents + 5) {
		r.extents = append(r.extents, storage.Extent{Offset: 2 * i, Length: 1})
	}
	_, total = r.ask()
	require.EqualValues(t, control.MaxExtents, total)
}

func FuzzClearHoles(f *testing.F) {
	f.Add(int64(6), int64(3), int64(1), int64(4))
	f.Add(int64(6), int64(5), int64(-1), int64(4))
	f.Fuzz(func(t *testing.T, a, b, c, d int64) {
		got, want := []byte("0123456789"), []byte("0123456789")
		if clearHoles([]int64{a, b, c, d}, [][]byte{got[:2], nil, got[2:7], got[7:]}, 10) == nil {
			clear(want[a : a+b])
			clear(want[c : c+d])
			require.Equal(t, want, got)
		}
	})
}
