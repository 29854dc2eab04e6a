package page

import (
	"errors"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEveryStringStaysText(t *testing.T) {
	const name = `"'><b>&amp;`
	table := Table{Head: []string{name}, Labels: 1, Rows: []Row{{Cells: []string{name}, Link: name}}}
	p := Page{Title: name, Subtitle: name, Modelled: name, Warnings: []string{name}, Body: []Block{
		Section{ID: name, Title: name, Note: name, Body: []Block{Topic(name, Columns(Text("%s", name), Note("%s", name)))}}.Block(),
		Code(name), Facts(Fact{name, name}), Points(Point{name, name, []string{name}}), Figure("", name, Key{name, name}), table.Block(),
	}}
	var b strings.Builder
	require.NoError(t, p.Write(&b))
	require.NotContains(t, b.String(), "<b>")
	require.Equal(t, 21, strings.Count(b.String(), "&#34;&#39;&gt;&lt;b&gt;&amp;amp;"))
}

func TestWords(t *testing.T) {
	for got, want := range map[string]string{
		Printable("größe a\n\x00\xff\u202e\ufffd"): `größe a\n\x00\xff\u202e` + "\ufffd",
		Number(0.012345):                       "0.0123",
		Number(99.96):                          "100",
		Number(12345.6):                        "12,346",
		Bytes(int64(1536)):                     "1.5 KiB",
		Bytes(int64(1023)):                     "1,023 B",
		Time(999_700.0):                        "1 ms",
		Time(int64(4000e9)):                    "4,000 s",
		Percent(1.0, 1000):                     "<1%",
		Percent(1.0, 0):                        "0%",
		Count(1, "rank") + Count(1000, "rank"): "1 rank1,000 ranks",
	} {
		require.Equal(t, want, got)
	}
	require.Equal(t, []float64{1, 2, 50, 100}, []float64{RoundStep(1), RoundStep(1.1), RoundStep(21), RoundStep(51)})
}

func TestSaveIsWholeOrNothing(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(dir+"/page", []byte("old"), 0o600))
	require.NoError(t, os.Symlink("page", dir+"/link"))
	for want, failure := range map[string]error{"old": errors.New("broken"), "new": nil} {
		require.NoError(t, os.WriteFile(dir+"/page", []byte("old"), 0o600))
		err := Save(dir+"/link", func(w io.Writer) error {
			_, err := io.WriteString(w, "new")
			return errors.Join(err, failure)
		})
		require.ErrorIs(t, err, failure)
		content, err := os.ReadFile(dir + "/page")
		require.NoError(t, err)
		require.Equal(t, want, string(content))
	}
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Len(t, entries, 2)
	info, err := entries[1].Info()
	require.NoError(t, err)
	require.EqualValues(t, 0o600, info.Mode())
	require.ErrorContains(t, Save(dir, nil), "not a regular file")
	require.EqualError(t, Save(dir+"/no/page", nil), "cannot write "+dir+"/no/page: no such file or directory")
}
