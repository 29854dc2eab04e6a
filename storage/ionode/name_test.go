package ionode

import (
	"io/fs"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/storage"
)

func TestNames(t *testing.T) {
	for given, want := range map[string]string{
		"a:1/x":                  "a:1/x",
		"b:02, a:1 ,[::1]:3// x": "b:2,a:1,[::1]:3/ x",
		"a:1/./x//../y:z":        "a:1/x/../y:z",
	} {
		require.Equal(t, "ionode://"+want, storage.Canonical("ionode://"+given))
		require.Equal(t, strings.Count(want, ",")+1, storage.Nodes("ionode://"+given))
	}
	for _, bad := range []string{"", "/x", "a/x", ":1/x", "a:0/x", "a:65536/x", "a:1,/x", "a b:1/x", "a:1", "a:1/", "a:1/x/", "a:1/x\x00"} {
		_, err := parseName(bad)
		require.ErrorIs(t, err, fs.ErrInvalid, bad)
		require.ErrorContains(t, err, "the form is ionode://host:port")
		require.Zero(t, storage.Nodes("ionode://"+bad))
	}
	_, err := parseName("a:1/" + strings.Repeat("x", 5000))
	require.ErrorIs(t, err, syscall.ENAMETOOLONG)
	require.Zero(t, storage.Nodes("a:1/x"))
}

func FuzzName(f *testing.F) {
	f.Add("a:1, [::1]:2/x/./y")
	f.Fuzz(func(t *testing.T, text string) {
		if n, err := parseName(text); err == nil {
			again, err := parseName(n.String())
			require.NoError(t, err)
			require.Equal(t, n, again)
		}
	})
}
