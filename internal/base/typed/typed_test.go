package typed

import (
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
)

func TestLegacyBytesNeverChangeASetting(t *testing.T) {
	for text, want := range map[string]string{
		"# gr\xf6\xdfe\r\ndir = \"/größe\"": "# gr?e\ndir = \"/größe\"",
		"dir /größe # caf\xe9":              "dir /größe # caf?",
		"dir = 'a' # l'\xe9t\xe9":           "dir = 'a' # l'?t?",
		" ; \xe9":                           " ; ?",
		"\xa0key\xa0=\xa04":                 " key = 4",
	} {
		got, err := Decode([]byte(text))
		require.NoError(t, err, "%q", text)
		require.Equal(t, want, got)
	}
	for _, line := range []string{"dir /caf\xe9", "dir /a#\xe9", "dir a\xa0b", "dir a ;\xe9", `dir = "a #` + "\xe9\"", `dir = "a\" #` + "\xe9\""} {
		for _, mark := range []string{"", "\ufeff"} {
			_, err := Decode([]byte(mark + "first 1\n" + line))
			require.ErrorContains(t, err, "line 2 is not UTF-8", "%q", line)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"a 1\r\n# \xe9", "\xff\xfea\x00\n\x00", "\x00\x00\x00a", "\ufeffa"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, err := Decode(data); err == nil {
			require.True(t, utf8.ValidString(text) && !strings.ContainsAny(text, "\r\x00"), "%q", text)
		}
	})
}
