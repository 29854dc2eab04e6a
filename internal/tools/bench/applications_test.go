package bench

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func results(t *testing.T, c Config) (all []Result) {
	t.Helper()
	out, err := run(t.Context(), c)
	require.NoError(t, err)
	for line := range strings.Lines(out) {
		var r Result
		require.NoError(t, json.Unmarshal([]byte(line), &r))
		all = append(all, r)
	}
	return all
}

func TestApplicationsOnAnyRanks(t *testing.T) {
	// With the least size, one rank has the only cell and the others nothing.
	for _, shape := range []struct{ ranks, size int }{{1, 100_000}, {3, 3 << 20}, {12, 3 << 20}, {7, 8}, {64, 5000}} {
		t.Run(fmt.Sprint(shape), func(t *testing.T) {
			c := small("applications", "mem://"+t.Name())
			c.Ranks, c.Size = shape.ranks, int64(shape.size)
			all := results(t, c)
			require.Len(t, all, len(applications))
			for i, r := range all {
				d, err := Describe(applications[i].name, c.Size, c.Element, c.Ranks)
				require.NoError(t, err)
				require.Equal(t, d.Name, r.Pattern)
				require.Equal(t, int64(d.Files)*d.Bytes, r.Bytes)
				require.EqualValues(t, word, r.Element)
			}
		})
	}
}

func TestApplicationsScale(t *testing.T) {
	// The bytes that applications.c defines.
	for name, want := range map[string]int64{
		"variables": 66560000, "steps": 66355200, "lattice": 75497472, "snapshots": 13056000, "climate": 21233664, "particles": 108000612,
	} {
		bytes := func(size int64) int64 {
			d, err := Describe(name, size, DefaultElement, 5)
			require.NoError(t, err)
			return int64(d.Files) * d.Bytes
		}
		require.Equal(t, want, bytes(DefaultSize), name)
		require.InEpsilon(t, want/16, bytes(DefaultSize/16), 0.1, name)
		if name != "climate" { // whose list would not fit
			require.InEpsilon(t, want*(MaxSize/DefaultSize), bytes(MaxSize), 0.01, name)
		}
	}
}

func TestSnapshotsLeaveOnlyWhatIsKept(t *testing.T) {
	dir := t.TempDir()
	left := func() int {
		entries, err := os.ReadDir(dir)
		require.NoError(t, err)
		return len(entries)
	}
	c := small("snapshots", filepath.Join(dir, "data"))
	c.Size, c.Keep = 4<<20, true
	results(t, c)
	require.Equal(t, 3, left())

	c.Patterns = []string{"snapshots", "tiny"} // they replace the earlier run's files
	results(t, c)
	require.Equal(t, 1, left())

	c.Keep = false
	results(t, c)
	require.Zero(t, left())

	require.NoError(t, os.WriteFile(c.File+".2", []byte("Chapter 2"), 0o666))
	_, err := run(t.Context(), c)
	require.ErrorContains(t, err, "data.2 holds other data")
	require.FileExists(t, c.File+".2")
}

func TestTheModelCountsEverySnapshot(t *testing.T) {
	c := small("snapshots", "modelled://nodes=1,link=1TiB,node=1TiB,request=0,penalty=0@mem://"+t.Name())
	c.Size = 4 << 20
	r := results(t, c)[0]
	require.Equal(t, []int64{r.Bytes}, r.Modelled.NodeBytes)
}

func TestDescribeNeedsNoBuffers(t *testing.T) {
	const ranks = 100_000
	for _, name := range append(PatternNames(), ApplicationNames()...) {
		size := int64(1 << 40)
		if name == "irregular" || name == "climate" {
			size = 1 << 20
		}
		d, err := Describe(name, size, DefaultElement, ranks)
		require.NoError(t, err)
		var bytes int64
		for rank := range ranks {
			p, err := d.Part(rank)
			if err != nil {
				t.Fatal(name, rank, err)
			}
			_, _, length := p.Call(p.Calls - 1)
			bytes += p.Calls * length
		}
		require.Equal(t, d.Bytes, bytes, name)
		_, err = d.Part(ranks)
		require.ErrorContains(t, err, "no rank 100000")
	}
}

func TestPartsRefusesWhatCannotBePriced(t *testing.T) {
	for _, name := range ApplicationNames() {
		parts, err := Parts(strings.ToUpper(name), 1<<20, DefaultElement, 3)
		if _, refused := unpriced[name]; refused {
			require.ErrorContains(t, err, "cannot predict")
		} else {
			require.NoError(t, err)
			require.Len(t, parts, 3)
		}
	}
}
