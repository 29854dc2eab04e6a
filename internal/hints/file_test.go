package hints

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const sample = "cb_nodes 4\n# größe\ncb_buffer_size 4MiB\ncb_config_list n01:2,*:1\n"

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := mustParse(t, pairs{"cb_nodes": "4", "cb_buffer_size": "4194304", "cb_config_list": "n01:2,*:1"})
	texts := []string{
		sample, strings.TrimSpace(sample), sample + "\x1a", sample + sample,
		"\n  CB_NODES=4 # four\n\n\tcb_buffer_size : 4 M\t\ncb_config_list = \"n01:2, *:1\"\n   # end",
	}
	for _, swap := range [][2]string{{"\n", "\r\n"}, {"\n", "\r"}, {"\n", " \r\r\n"}, {" ", "\t"}, {" ", "\u00a0"}} {
		texts = append(texts, strings.ReplaceAll(sample, swap[0], swap[1]))
	}
	for _, text := range texts {
		for _, e := range []encoding.Encoding{
			unicode.UTF8, unicode.UTF8BOM,
			unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
			unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
			utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
			charmap.Windows1252,
		} {
			data, err := e.NewEncoder().Bytes([]byte(text))
			require.NoError(t, err)
			got, err := parseFile(data, false)
			require.NoError(t, err, "%q", data)
			require.Equal(t, want, got, "%q", data)
		}
	}
}

func TestFirstLineWins(t *testing.T) {
	s, err := parseFile([]byte("cb_nodes 2\nCB_NODES 3\n"), false)
	require.NoError(t, err)
	require.Equal(t, 2, s.Settings().Aggregators)
	require.Equal(t, []string{"cb_nodes"}, unusedKeys(s))
}

func TestBadFiles(t *testing.T) {
	for text, want := range (pairs{
		"\r\n\r\ncb_nodes two":              `line 3: hint cb_nodes: "two" is not a whole number`,
		"\x1b[32mcb_nodes 2\x1b[0m":         "colour codes",
		"cb_nodes # 2":                      "line 1: hint cb_nodes: there is no value",
		"\x7fELF\x02\x00\x01":               "not a text file",
		strings.Repeat("a 1\n", MaxHints+1): "too many hints",
		strings.Repeat("\n", MaxFileSize+1): "the limit is 1MiB",
	}) {
		_, err := parseFile([]byte(text), false)
		require.ErrorContains(t, err, want)
	}
}

func TestEnvironment(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, text := range (pairs{"theirs": "cb_nodes 2\nstriping_factor 8\nromio_ds_read perhaps", "ours": "cb_nodes 3"}) {
		require.NoError(t, os.WriteFile(name, []byte(text), 0o666))
	}
	require.NoError(t, syscall.Mkfifo("fifo", 0o666))
	from := func(theirs, ours string) (Set, error) {
		t.Setenv("ROMIO_HINTS", theirs)
		t.Setenv("COLLIO_HINTS", ours)
		return FromEnvironment()
	}

	s, err := from("theirs", "ours")
	require.NoError(t, err)
	require.Equal(t, Settings{Aggregators: 3, StripeCount: 8}, s.Settings())
	require.Equal(t, []string{"romio_ds_read"}, unusedKeys(s))

	s, err = from("missing", os.DevNull)
	require.NoError(t, err)
	require.Equal(t, []string{"romio_hints"}, unusedKeys(s))

	for ours, want := range (pairs{"theirs": "COLLIO_HINTS: theirs: line 3", "missing": "no such file", "fifo": "not a regular file", ".": "not a regular file"}) {
		_, err = from("", ours)
		require.ErrorContains(t, err, want)
	}
}

func FuzzFile(f *testing.F) {
	f.Add([]byte(sample))
	f.Add([]byte("\xff\xfea\x00=\x001\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := parseFile(data, true)
		if strict, strictErr := parseFile(data, false); strictErr == nil {
			require.NoError(t, err)
			require.Equal(t, strict, s)
		}
		checkSet(t, s)
	})
}

func TestWrittenSetMeansTheSame(t *testing.T) {
	s := mustParse(t, pairs{"cb_buffer_size": "4m", "cb_config_list": "a, *:0", "collio_eager_wait": "5µs", "odd\nkey": "1"})
	var text bytes.Buffer
	_, err := s.WriteTo(&text)
	require.NoError(t, err)
	back, err := parseFile(text.Bytes(), false)
	require.NoError(t, err)
	require.Equal(t, s.Settings(), back.Settings())
	require.Empty(t, back.Unused())
}

var update = flag.Bool("update", false, "rewrite docs/hints.md")

func TestReferencePageIsCurrent(t *testing.T) {
	path := filepath.Join("..", "..", "docs", "hints.md")
	var page, list bytes.Buffer
	require.NoError(t, WriteMarkdown(&page))
	if *update {
		require.NoError(t, os.WriteFile(path, page.Bytes(), 0o666))
	}
	saved, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, page.String(), string(saved), "run: go test ./internal/hints -update")

	require.NoError(t, WriteTable(&list))
	require.Len(t, byKey, len(table), "a key is in the table twice")
	for key := range byKey {
		require.Contains(t, page.String(), "`"+key+"`")
		require.Contains(t, list.String(), key+" ")
	}
}
