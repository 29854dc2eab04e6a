package npy_test

import (
	"context"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/mpiio/npy"
	_ "github.com/collio/collio/storage/s3"
	"github.com/collio/collio/storage/subfile"
	"github.com/collio/collio/transport"
)

func TestObjectsAndSubfiledArraysAreReplacedWhole(t *testing.T) {
	array := filepath.Join(t.TempDir(), "a.npy")
	for name, hints := range map[string]mpiio.Hints{s3test.Fake(t).Use(t) + "a.npy": nil, array: {"collio_subfile": "enable"}} {
		for _, rows := range []int{9, 6} {
			want := make([]int16, rows*5)
			for i := range want {
				want[i] = int16(rows*100 + i)
			}
			require.NoError(t, transport.Run(t.Context(), 3, func(ctx context.Context, c transport.Comm) error {
				mine, err := npy.Block(c, []int{rows, 5}, []int{3, 1})
				require.NoError(t, err)
				require.NoError(t, npy.Write(ctx, c, name, mine, want[5*mine.Start[0]:][:mine.Len()], hints))
				got := make([]int16, len(want))
				require.NoError(t, npy.Read(ctx, c, name, npy.Layout{Shape: []int{rows, 5}}, got, nil))
				require.Equal(t, want, got)
				return nil
			}))
		}
	}
	info, err := subfile.Stat(t.Context(), array)
	require.NoError(t, err)
	require.Equal(t, subfile.Layout{Shape: []int64{9, 5}, Chunk: []int64{9, 5}, Element: 2, Header: 128}, info.Layout)
	require.EqualValues(t, 128+6*5*2, info.Size)
}
