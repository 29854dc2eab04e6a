package audit

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
)

func readAll(t *testing.T, dir string, q Query) (all []Entry) {
	for {
		page, next, err := Read(dir, q)
		require.NoError(t, err)
		if all, q.Before = append(all, page...), next; next == 0 {
			return all
		}
	}
}

func TestVersion1(t *testing.T) {
	want := []Entry{
		{1, time.Date(2026, 1, 2, 3, 4, 6, 0, time.UTC), "reader", true, "127.0.0.1:4001", "console 192.0.2.2", "Names.Remove", []string{"/f"}, "", Refused, "permission denied"},
		{1, time.Date(2026, 1, 2, 3, 4, 5, 6, time.UTC), "owner", false, "192.0.2.1:4000", "", "Names.Rename", []string{"/a\nb", "/<c>"}, "exclusive", OK, ""},
	}
	require.Equal(t, want, readAll(t, "testdata/v1", Query{}))

	dir := t.TempDir()
	trail := Open(Options{Dir: dir})
	trail.Record(want[1])
	trail.Record(want[0])
	require.NoError(t, trail.Close())
	written, _ := os.ReadFile(fileName(dir, 1))
	golden, err := os.ReadFile(fileName("testdata/v1", 7))
	require.NoError(t, err)
	require.Equal(t, string(golden), string(written))

	require.NoError(t, os.WriteFile(fileName(dir, 2), []byte(`{"v":2,"names":{}}`+"\n"), 0o600))
	_, _, err = Read(dir, Query{})
	require.ErrorContains(t, err, "version 2")
}

func TestRotationKeepsTheNewest(t *testing.T) {
	o := Options{Dir: t.TempDir(), FileSize: 1000, Files: 3}
	var newestFirst []Entry
	for start := range 4 {
		trail := Open(o)
		for i := range 25 {
			e := Entry{Version: 1, Time: time.Unix(int64(i), 0).UTC(), User: fmt.Sprint("u", i%2), Names: []string{fmt.Sprintf("/%d/%d", start, i)}, Outcome: []Outcome{OK, Refused, Failed}[i%3]}
			trail.Record(e)
			newestFirst = slices.Insert(newestFirst, 0, e)
		}
		require.NoError(t, trail.Close())
	}
	numbers, err := fileNumbers(o.Dir)
	require.NoError(t, err)
	require.Len(t, numbers, 3)
	kept := readAll(t, o.Dir, Query{Limit: 4})
	require.InDelta(t, 27, len(kept), 7)
	require.Equal(t, newestFirst[:len(kept)], kept)

	want := slices.DeleteFunc(kept, func(e Entry) bool {
		return e.User != "u1" || e.Outcome != Refused || !strings.HasPrefix(e.Names[0], "/3/1")
	})
	require.NotEmpty(t, want)
	require.Equal(t, want, readAll(t, o.Dir, Query{Limit: 1, User: "u1", RefusedOnly: true, Contains: "/3/1"}))
}

func TestALineCutShortSpoilsNoOther(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(fileName(dir, 1), []byte(`{"v":1,"call":"first"}`+"\n"+`{"v":1,"ca`), 0o600))
	trail := Open(Options{Dir: dir})
	trail.Record(Entry{User: "u1", Call: "last"})
	require.NoError(t, trail.Close())
	all := readAll(t, dir, Query{})
	require.Equal(t, []string{"last", "(unreadable)", "first"}, []string{all[0].Call, all[1].Call, all[2].Call})
}

func TestStrangersAreCountedPastTheirShare(t *testing.T) {
	dir := t.TempDir()
	trail := Open(Options{Dir: dir})
	trail.strangers.SetLimit(1e-6) // however slow the machine is
	for range strangerBurst + 50 {
		trail.Record(Entry{Outcome: Refused})
	}
	trail.Record(Entry{User: "u1"})
	require.NoError(t, trail.Close())
	all := readAll(t, dir, Query{})
	require.Len(t, all, strangerBurst+2)
	require.Equal(t, []string{"u1", "count=50"}, []string{all[0].User, all[1].Detail})
}

func TestATrailThatCannotBeWrittenSaysSoAndRecovers(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "audit")
	require.NoError(t, os.WriteFile(dir, nil, 0o600))
	trail := Open(Options{Dir: dir})
	defer trail.Close()
	trail.Record(Entry{User: "u1"})
	_, fault := trail.Lost()
	require.Error(t, fault)

	require.NoError(t, os.Remove(dir))
	trail.Record(Entry{User: "u2"})
	lost, fault := trail.Lost()
	require.NoError(t, fault)
	require.EqualValues(t, 1, lost)
	require.Len(t, readAll(t, dir, Query{}), 1)
}

func FuzzEntry(f *testing.F) {
	f.Add(`{"v":1,"call":"x","names":["/a"]}`)
	f.Add("a\n{\"v\":1}\xff")
	f.Add(strings.Repeat("€", maxName))
	f.Fuzz(func(t *testing.T, text string) {
		if e, err := decode([]byte(text)); err == nil {
			require.LessOrEqual(t, len(e.Names), MaxNames+1)
		}
		line, err := Entry{Names: []string{text}, Error: text}.encode()
		require.NoError(t, err)
		require.Equal(t, len(line)-1, bytes.IndexByte(line, '\n'))
		e, err := decode(line)
		require.NoError(t, err)
		if require.Less(t, len(e.Names[0]), maxName+8); len(text) <= maxName && utf8.ValidString(text) {
			require.Equal(t, text, e.Names[0])
		}
	})
}
