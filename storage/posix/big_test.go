//go:build big

package posix

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOneBufferPastTheKernelsLimit(t *testing.T) {
	f, data := scratch(t), make([]byte, 1<<31+4096)
	marks := []int{0, maxBytes - 1, maxBytes, len(data) - 1}
	for i, at := range marks {
		data[at] = byte(i + 1)
	}
	got, err := f.WriteList(t.Context(), whole(data, 1))
	require.NoError(t, err)
	require.EqualValues(t, len(data), got.Moved)

	clear(data)
	got, err = f.ReadList(t.Context(), whole(data, 1))
	require.NoError(t, err)
	require.EqualValues(t, len(data), got.Moved)
	for i, at := range marks {
		require.EqualValues(t, i+1, data[at])
	}
}
