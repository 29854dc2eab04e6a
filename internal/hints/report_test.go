package hints

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestReport(t *testing.T) {
	s := mustParse(t, pairs{"romio_no_indep_rw": "yes", "cb_nodes": "9", "cb_nods": "1", "file_perm": "600"})
	inForce := s.Settings()
	inForce.Aggregators, inForce.StageSize, inForce.BlockSize = 2, 1<<20, 1<<50
	require.Equal(t, pairs{
		"cb_buffer_size": "1048576", "cb_nodes": "2", "file_perm": "0600", "romio_no_indep_rw": "true",
		"romio_cb_read": "enable", "romio_cb_write": "enable", "romio_ds_read": "automatic", "romio_ds_write": "automatic",
		"collio_dispatch": "wait_all", "collio_eager_wait": "10ms", "collio_order": "file", "collio_memory_limit": "33554432",
		"collio_shared_memory": "automatic", "collio_reserve": "automatic",
		"collio_placement": "even", "collio_align_domains": "automatic", "collio_persistent_domains": "automatic",
		"collio_aggregators": "0,4", "collio_unused": "cb_nods (unknown, and the nearest known hint is cb_nodes)",
	}, s.Report(inForce, []int{0, 4}))
}

// checkReport holds for any report: it fits Open MPI's MPI_Info, and is accepted.
func checkReport(t require.TestingT, report pairs) Set {
	for key, text := range report {
		require.Less(t, len(key), 36)
		require.Less(t, len(text), 256, key)
		require.NotEmpty(t, text, key)
		require.NotContains(t, text, "\x00")
	}
	return mustParse(t, report)
}

func TestLongListsAreCutShort(t *testing.T) {
	given, ranks := pairs{}, make([]int, 5000)
	for i := range 500 {
		given[fmt.Sprint("unknown", i)] = "1"
		given[keyHosts] += fmt.Sprintf("node%d,", i)
	}
	s := mustParse(t, given)
	report := s.Report(s.Settings(), ranks)
	for _, key := range []string{keyHosts, keyAggregators, keyUnused} {
		require.True(t, strings.HasSuffix(report[key], ellipsis), key)
	}
	require.Len(t, s.Merge(checkReport(t, report)).Settings().Hosts, 500, "a cut list must not replace the whole one")
}

func TestRoundTrips(t *testing.T) {
	keys := Keys()
	texts := []string{"0", "1", "7", "644", "1M", "true", "disable", "auto", "eager", "rank", "3us", "*:2", "a,b:*"}
	rapid.Check(t, func(t *rapid.T) {
		s := mustParse(t, Lenient(rapid.MapOf(rapid.SampledFrom(keys), rapid.SampledFrom(texts)).Draw(t, "hints")))
		checkSet(t, s)

		inForce := s.Settings()
		if inForce.BlockSize == 0 {
			inForce.BlockSize = 4096
		}
		back := checkReport(t, s.Report(inForce, []int{0})).Settings()
		if inForce.EagerWait == 0 {
			inForce.EagerWait = DefaultEagerWait
		}
		if inForce.MemoryLimit == 0 {
			inForce.MemoryLimit = DefaultMemoryLimit
		}
		require.Equal(t, inForce, back)
	})
}

// checkSet holds for any Set.
func checkSet(t require.TestingT, s Set) {
	checkReport(t, s.Report(s.Settings(), nil))
	encoded, err := s.AppendBinary(nil)
	require.NoError(t, err)
	decoded, err := Decode(encoded)
	require.NoError(t, err)
	require.Equal(t, s, decoded)
}

func FuzzPair(f *testing.F) {
	for _, h := range table {
		f.Add(h.key, "4")
	}
	f.Add(keyHosts, "a:1,*:*")
	f.Add(rejected+"x", "a\x00b")
	f.Fuzz(func(t *testing.T, key, text string) {
		checkSet(t, mustParse(t, Lenient(pairs{key: text})))
	})
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\x08cb_nodes\x012"))
	f.Add([]byte("\x08cb_nodes\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"))
	f.Fuzz(func(t *testing.T, b []byte) {
		if s, err := Decode(b); err == nil {
			checkSet(t, s)
		}
	})
}

func TestAValueThatWasCutShortIsNotTakenBack(t *testing.T) {
	for key, text := range (pairs{
		KeySuperfile:           strings.Repeat("directory/", 30) + "run.tar",
		KeyContainer:           strings.Repeat("a,b/", 70) + "run.tar",
		"collio_subfile_shape": strings.Repeat("1000000000000000000x", 15) + "1",
	}) {
		s := mustParse(t, pairs{key: text})
		back := checkReport(t, pairs{key: s.Report(s.Settings(), nil)[key]})
		require.Zero(t, back.Settings())
		require.Equal(t, []string{key}, unusedKeys(back))
	}
}
