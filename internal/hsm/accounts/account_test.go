package accounts

import (
	"encoding/hex"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestChargeIsBytesTimesDays(t *testing.T) {
	day := func(n int) time.Time { return time.Unix(int64(n)*86400, 0) }
	var a Account
	a.add(Usage{1, 100, 100}, day(10))
	a.add(Usage{OnDisk: -100}, day(12)) // purged, which changes no rate
	a.add(Usage{Stored: 50}, day(13))
	a.add(Usage{Files: 1}, day(11)) // the clock has gone back
	require.InDelta(t, 3*100+2*150, a.ByteDays(day(15)), 1e-9)
}

func TestVersion1(t *testing.T) {
	text, err := os.ReadFile("testdata/account-v1.hex")
	require.NoError(t, err)
	value, err := hex.DecodeString(strings.TrimSpace(string(text)))
	require.NoError(t, err)
	a, err := decode(value)
	require.NoError(t, err)
	require.Equal(t, Account{Usage{3, 300, 128}, Allocation{16384, 127, true}, 2, time.UnixMilli(1000)}, a)
	require.Equal(t, value, a.encode())
}

func FuzzDecode(f *testing.F) {
	f.Add(Account{Usage: Usage{1, 2, 3}, byteDays: 1.5}.encode())
	f.Fuzz(func(t *testing.T, value []byte) {
		if a, err := decode(value); err == nil {
			again, err := decode(a.encode())
			require.NoError(t, err)
			require.Equal(t, a, again)
		}
	})
}
