package hints

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

type pairs = map[string]string

func mustParse(t require.TestingT, p pairs) Set {
	s, err := Parse(p)
	require.NoError(t, err)
	return s
}

func unusedKeys(s Set) (keys []string) {
	for _, u := range s.Unused() {
		keys = append(keys, u.Key)
	}
	return keys
}

func TestMeanings(t *testing.T) {
	for _, c := range []struct {
		given  pairs
		want   Settings
		unused []string
	}{
		{given: nil},
		{given: pairs{"CB_Buffer_Size ": " 4 MiB\t", "\tcb_nodes": "+3"}, want: Settings{StageSize: 4 << 20, Aggregators: 3}}, //nolint:gocritic // the stray space is the test
		{given: pairs{"cb_nodes": "2", "CB_NODES": "02"}, want: Settings{Aggregators: 2}},
		{given: pairs{"cb_nodes": "Automatic", "striping_unit": "0", "striping_factor": "0", "collio_dispatch": "WAIT_ALL", "collio_order": "File"}},
		{given: pairs{"cb_config_list": "Box12:30, n01 ,io.x-y:*,*:0"}, want: Settings{Hosts: []HostRule{{"Box12", 30}, {"n01", 1}, {"io.x-y", -1}, {"*", 0}}}},
		{given: pairs{"striping_unit": "1m", "striping_factor": "-1", "file_perm": "640"}, want: Settings{StripeSize: 1 << 20, StripeCount: -1, Perm: 0o640}},
		{given: pairs{"striping_unit": "1", "romio_cb_fr_alignment": "2"}, want: Settings{BlockSize: 2, StripeSize: 1}},
		{given: pairs{"striping_unit": "1", "romio_cb_fr_alignment": "2", "cb_block_size": "3"}, want: Settings{BlockSize: 3, StripeSize: 1}, unused: []string{"romio_cb_fr_alignment"}},
		{given: pairs{"collective_buffering": "FALSE", "romio_cb_read": "Enable"}, want: Settings{CollectiveRead: Enable, CollectiveWrite: Disable}},
		{given: pairs{"romio_no_indep_rw": "true", "romio_cb_read": "disable", "romio_cb_write": "enable"}, want: Settings{CollectiveRead: Enable, CollectiveWrite: Enable}, unused: []string{"romio_cb_read"}},
		{given: pairs{"romio_no_indep_rw": "false", "romio_cb_write": "enable"}, want: Settings{CollectiveWrite: Enable}},
		{given: pairs{"romio_ds_read": "off", "romio_ds_write": "enabled", "ind_rd_buffer_size": "2k", "ind_wr_buffer_size": "1"}, want: Settings{SieveRead: Disable, SieveWrite: Enable, SieveReadSize: 2048, SieveWriteSize: 1}},
		{given: pairs{"collio_dispatch": "Eager", "collio_eager_wait": "1.5 MS", "collio_order": "RANK"}, want: Settings{Dispatch: "eager", EagerWait: 1500 * time.Microsecond, OrderByRank: true}},
		{given: pairs{"collio_dispatch": "MyPolicy", "collio_eager_wait": "0"}, want: Settings{Dispatch: "mypolicy", EagerWait: 1}},
		{given: pairs{"collio_pset_size": "4", "collio_memory_limit": "64K", "collio_shared_memory": "no", "collio_reserve": "1"}, want: Settings{PsetSize: 4, MemoryLimit: 64 << 10, SharedMemory: Disable, Reserve: Enable}},
		{given: pairs{"access_style": "write_once", "nc_header_align_size": "4", "collio_aggregators": "0,1"}, unused: []string{"access_style", "nc_header_align_size"}},
	} {
		s := mustParse(t, c.given)
		require.Equal(t, c.want, s.Settings(), c.given)
		require.Equal(t, c.unused, unusedKeys(s), c.given)
	}
}

func TestBadPairs(t *testing.T) {
	for _, c := range [][3]string{
		{"cb_buffer_size", "4 megs", `hint cb_buffer_size: "4 megs" is not a size (try 4MiB)`},
		{"cb_buffer_size", "0", "use 1B to 1GiB"},
		{"cb_buffer_size", "1025M", "use 1B to 1GiB"},
		{"collio_memory_limit", "65535", "use 64KiB to"},
		{"cb_nodes", "0", "out of range"},
		{"cb_nodes", "99999999999", "out of range"},
		{"cb_nodes", "", "not a whole number"},
		{"romio_ds_read", "maybe", "not enable, disable or automatic"},
		{"collective_buffering", "2", "not true or false"},
		{"file_perm", "0888", "try 0644"},
		{"file_perm", "4755", "try 0644"},
		{"cb_config_list", "a:1 b:2", `the entry "a:1 b:2"`},
		{"cb_config_list", "a:-1", `the entry "a:-1"`},
		{"cb_config_list", "n*:1", `the entry "n*:1"`},
		{"cb_config_list", "*:0", "allows no aggregator"},
		{"collio_eager_wait", "10", "try 10ms"},
		{"collio_order", "random", "not file or rank"},
		{"collio_dispatch", "", "not the name of a policy"},
		{" ", "1", "the key is empty"},
		{strings.Repeat("k", MaxKey+1), "1", "the limit is 255"},
		{"k", strings.Repeat("v", MaxValue+1), "the limit is 65536"},
	} {
		given := pairs{c[0]: c[1], "collio_pset_size": "2"}
		_, err := Parse(given)
		require.ErrorContains(t, err, c[2])
		require.Less(t, len(err.Error()), 200)

		s := mustParse(t, Lenient(given))
		require.Equal(t, Settings{PsetSize: 2}, s.Settings())
		require.Len(t, s.Unused(), 1)
		require.Contains(t, s.Unused()[0].Reason, c[2][strings.LastIndex(c[2], ": ")+1:])
	}
	_, err := Parse(pairs{"cb_nodes": "1", "CB_NODES": "2"})
	require.ErrorContains(t, err, "given twice")
}

func TestTooManyPairs(t *testing.T) {
	given := pairs{"striping_factor": "2"}
	for i := range MaxHints {
		given[fmt.Sprint("a", i)] = "1"
	}
	_, err := Parse(given)
	require.ErrorContains(t, err, "the limit is 1024")
	require.Equal(t, 2, mustParse(t, Lenient(given)).Settings().StripeCount)
}

func TestSizes(t *testing.T) {
	for _, text := range []string{"4194304", "4MiB", "4M", "4mb", " 4 Mi ", "4096k", "04194304 bytes", "0.00390625G", "+4.0M"} {
		n, err := ParseSize(text)
		require.NoError(t, err)
		require.EqualValues(t, 4<<20, n, text)
	}
	for _, text := range []string{"", ".", "M", "-4", "4,194,304", "4.096", "1.1K", "1.2.3M", "0x10", "4e6", "1/2K", "4MM", "8192P", strings.Repeat("9", 100)} {
		_, err := ParseSize(text)
		require.Error(t, err, text)
	}
}

func TestNearestKey(t *testing.T) {
	for typed, meant := range (pairs{
		"cb_bufer_size": "cb_buffer_size", "cb_bufer": "cb_buffer_size", "cb-nodes": "cb_nodes", "cb_write": "romio_cb_write", "stripe_unit": "striping_unit",
		"memory_limit": "collio_memory_limit", "ind_read_buffer_size": "ind_rd_buffer_size",
	}) {
		require.Equal(t, []Unused{{typed, "unknown, and the nearest known hint is " + meant}}, mustParse(t, pairs{typed: "1"}).Unused())
	}
}

func TestMerge(t *testing.T) {
	base := mustParse(t, pairs{"cb_nodes": "2", "cb_buffer_size": "1k", "cb_config_list": "a"})
	merged := base.Merge(mustParse(t, Lenient(pairs{"cb_nodes": "many", "cb_buffer_size": "automatic"})))
	want := Settings{Aggregators: 2, Hosts: []HostRule{{"a", 1}}}
	require.Equal(t, want, merged.Settings(), "a rejected value must not replace a good one")
	require.Equal(t, []string{"cb_nodes"}, unusedKeys(merged))
	require.Empty(t, merged.Merge(base).Unused())

	merged.Settings().Hosts[0].Count = 9
	require.Equal(t, want, merged.Settings())
	require.EqualValues(t, 1024, base.Settings().StageSize)
}

func TestNoHintsCostNothing(t *testing.T) {
	t.Setenv("ROMIO_HINTS", "")
	t.Setenv("COLLIO_HINTS", "")
	var settings Settings
	require.Zero(t, testing.AllocsPerRun(10, func() {
		site, _ := FromEnvironment()
		own, _ := Parse(nil)
		settings = site.Merge(own).Settings()
	}))
	require.Zero(t, settings)
}
