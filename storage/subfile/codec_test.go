package subfile

import (
	"errors"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/storage"
)

const goldenIndex = "testdata/v1/" + indexName

func TestANewerFormatIsRefused(t *testing.T) {
	_, err := decodeIndex(encoder(indexMagic).put(formatVersion + 1).end())
	require.ErrorIs(t, err, errors.ErrUnsupported)
	require.ErrorContains(t, err, "use a newer one")
}

func TestTheIndexIsEncodedAsItWas(t *testing.T) {
	b, err := os.ReadFile(goldenIndex)
	require.NoError(t, err)
	x, err := decodeIndex(b)
	require.NoError(t, err)
	require.Equal(t, b, x.encode())
	for i := range b {
		_, err := decodeIndex(b[:i])
		require.Error(t, err, "cut at byte %d", i)
		b[i] ^= 4
		_, err = decodeIndex(b)
		require.Error(t, err, "changed at byte %d", i)
		b[i] ^= 4
	}
}

// The fuzzers add the checksum themselves, to get past it.

func FuzzIndex(f *testing.F) {
	b, err := os.ReadFile(goldenIndex)
	require.NoError(f, err)
	f.Add(b[len(indexMagic) : len(b)-4])
	f.Fuzz(func(t *testing.T, body []byte) {
		x, err := decodeIndex(append(encoder(indexMagic), body...).end())
		if err != nil {
			return
		}
		again, err := decodeIndex(x.encode())
		require.NoError(t, err)
		require.Equal(t, x, again)
		g := newGrid(x.layout)
		for _, e := range x.entries {
			id, at, _ := g.locate(g.offset(e.id, e.valid-1))
			require.Equal(t, [2]int64{e.id, e.valid - 1}, [2]int64{id, at})
		}
	})
}

func FuzzTicketAndReceipt(f *testing.F) {
	layout := Layout{Shape: []int64{6, 6}, Chunk: []int64{2, 4}, Element: 1}
	f.Add([]byte(encoder{}.put(formatVersion, 0).putLayout(layout)))
	f.Add([]byte(encoder{}.put(formatVersion, 0, 30, 1, 0).putRef(ref{1, 7, 4, 4, 4, 9}).put(2, 2, 1, 'a', 'b')))
	f.Fuzz(func(t *testing.T, body []byte) {
		if x, err := decodeTicket(append(encoder(ticketMagic), body...).end()); err == nil {
			require.Positive(t, newGrid(x.layout).full)
		}
		owner, err := open(t.Context(), "mem://fuzzed", storage.Options{Write: true, Create: true}, layout, false)
		require.NoError(t, err)
		if owner.Accept(t.Context(), append(encoder(receiptMagic), body...).end()) == nil {
			require.LessOrEqual(t, owner.size, int64(maxSize))
		}
		require.NoError(t, owner.Discard(t.Context()))
	})
}
