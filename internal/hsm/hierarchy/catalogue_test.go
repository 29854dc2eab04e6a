package hierarchy

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/meta"
)

// golden returns an entry, a parcel and a site, as version 1 stores them.
func golden(t testing.TB) []string {
	data, err := os.ReadFile("testdata/v1.jsonl")
	require.NoError(t, err)
	return strings.Split(strings.TrimSpace(string(data)), "\n")
}

func TestCatalogueOfVersion1(t *testing.T) {
	var (
		e entry
		p parcel
		s Site
	)
	for i, v := range []any{&e, &p, &s} {
		want := golden(t)[i]
		require.NoError(t, decode([]byte(want), v))
		got, err := json.Marshal(v)
		require.NoError(t, err)
		require.JSONEq(t, want, string(got))
	}
	require.Equal(t, []string{"C000001", "C000002"}, p.cartridges())
	require.True(t, e.Pinned && p.Replicas[1].Bad)
}

func FuzzParcel(f *testing.F) {
	f.Add(golden(f)[1])
	f.Fuzz(func(t *testing.T, value string) {
		p, err := decodeParcel(meta.Key(1, 2), []byte(value))
		if err != nil {
			require.ErrorIs(t, err, meta.ErrDamaged)
			return
		}
		require.True(t, p.Replicas[0].is(p.Replicas[0]))
	})
}
