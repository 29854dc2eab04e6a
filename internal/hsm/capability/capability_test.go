package capability

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var (
	key    = Key{1, 2, 3}
	claims = Claims{User: "owner", UserGeneration: 3, Bitfile: 42, BitfileGeneration: 7, Rights: Read | Write, End: math.MaxInt64}
)

func narrow(t testing.TB, c Capability, caveats ...Caveat) Capability {
	t.Helper()
	for _, caveat := range caveats {
		var err error
		c, err = Narrow(c, caveat)
		require.NoError(t, err)
	}
	return c
}

func TestNarrowingNeverWidens(t *testing.T) {
	soon := time.Unix(time.Now().Unix()+1000, 0)
	c := narrow(t, Mint(key, claims),
		Caveat{Rights: Read, Start: 10, End: 100, Expiry: soon},
		Caveat{Rights: Read | Write | Control, Start: 5, End: 90, Expiry: soon.Add(time.Hour)},
		Caveat{})
	got, err := Verify(key, c)
	require.NoError(t, err)
	want := claims
	want.Rights, want.Start, want.End, want.Expiry = Read, 10, 90, soon
	require.Equal(t, want, got)
	require.True(t, got.Covers(10, 90))
	require.False(t, got.Covers(9, 20) || got.Covers(20, 91))

	_, err = VerifyAt(key, c, soon)
	require.ErrorIs(t, err, ErrExpired)
	_, err = Verify(key, narrow(t, c, Caveat{Expiry: time.Time{}.Add(1)}))
	require.ErrorIs(t, err, ErrExpired)
	got, err = Verify(key, narrow(t, c, Caveat{Start: 95}))
	require.NoError(t, err)
	require.Zero(t, got.Rights, "disjoint ranges leave nothing")
}

func TestAnyChangeIsRefused(t *testing.T) {
	c := narrow(t, Mint(key, claims), Caveat{Rights: Read})
	for bit := range 8 * len(c) {
		changed := bytes.Clone(c)
		changed[bit/8] ^= 1 << (bit % 8)
		_, err := Verify(key, changed)
		require.ErrorIs(t, err, syscall.EACCES, "bit %d", bit)
	}
	end := len(c) - sha256.Size
	_, err := Verify(key, slices.Concat(c[:end-stepSize], c[end:]))
	require.ErrorIs(t, err, ErrInvalid, "the caveat was taken off")
	_, err = Verify(key.Derive("other"), c)
	require.ErrorIs(t, err, ErrInvalid)
}

func TestLimits(t *testing.T) {
	c := narrow(t, Mint(key, Claims{User: strings.Repeat("u", MaxUser)}), make([]Caveat, MaxSteps-1)...)
	_, err := Parse(c.Text())
	require.NoError(t, err)
	_, err = Narrow(c, Caveat{})
	require.ErrorContains(t, err, "16 times at most")
	_, err = Narrow(Mint(key, claims), Caveat{Start: 5, End: 4})
	require.ErrorIs(t, err, syscall.EINVAL)
	require.Equal(t, "(capability) (key)", fmt.Sprint(c, key))
}

// The fixture was made with Python's hmac module, from the package's description.
func TestVersion1(t *testing.T) {
	text, err := os.ReadFile("testdata/version1.txt")
	require.NoError(t, err)
	c, err := Parse(string(text))
	require.NoError(t, err)
	require.Equal(t, narrow(t, Mint(key, claims), Caveat{Rights: Read, Start: 10, End: 100}), c)
	c[0]++
	_, err = Verify(key, c)
	require.ErrorContains(t, err, "use a newer Collio")
}

func FuzzParse(f *testing.F) {
	f.Add(narrow(f, Mint(key, claims), Caveat{Rights: Read}).Text())
	f.Fuzz(func(t *testing.T, text string) {
		c, err := Parse(text)
		if err != nil {
			require.ErrorIs(t, err, syscall.EACCES)
			return
		}
		again, err := Parse(c.Text())
		require.NoError(t, err)
		require.Equal(t, c, again)
		if got, err := Verify(key, c); err == nil {
			require.Equal(t, Read, got.Rights)
		}
	})
}
