package hints

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestShapesAsPeopleTypeThem(t *testing.T) {
	for _, text := range []string{"64x32x8", "64 X 32 X 8", "64,32,8", "(64, 32, 8)", "[64 32 8]", "64×32×8", "64*32*8"} {
		lengths, err := ParseShape(text)
		require.NoError(t, err)
		require.Equal(t, []int64{64, 32, 8}, lengths, text)
	}
	for _, text := range []string{"", "x", "64x0", "64x-1", "4.5", "64 by 32", "99999999999999999999"} {
		_, err := ParseShape(text)
		require.ErrorContains(t, err, "try 64x64x32", text)
	}
}

func FuzzShape(f *testing.F) {
	f.Add("(64, 32x8)")
	f.Fuzz(func(t *testing.T, text string) {
		if lengths, err := ParseShape(text); err == nil {
			again, err := ParseShape(FormatShape(lengths))
			require.NoError(t, err)
			require.Equal(t, lengths, again)
		}
	})
}
