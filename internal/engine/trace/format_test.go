package trace

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/fdomain"
)

var update = flag.Bool("update", false, "write the golden trace of a new version")

// golden is what testdata/version1.trace holds. That file must stay readable.
func golden() []Record {
	first := Record{
		Key: Key{Run: 1, File: [2]uint64{1<<64 - 1, 7}}, Ranks: 2, Opened: 1_700_000_000e9, Met: 1500, Until: 9e6,
		Setup: Setup{Name: "größe\xff.bin", Host: "n1", Block: 4096, Stage: 1 << 20, Modelled: true, Hints: map[string]string{"cb_nodes": "1", "empty": ""}},
		Tally: Tally{
			Routes: [Routes]int64{1, 2, 3, 4}, Time: [Phases]int64{11, 12, 13, 14, 15, 16, 17, 18}, Estimated: 5, Domains: 9, Unaligned: 8,
			Largest: Domain{Call: 3, Bytes: 5 << 32, Write: true, Route: Alone, Whole: fdomain.Range{Lo: 10, Hi: 6 << 32}, Own: fdomain.Range{Lo: 20, Hi: 30}},
		},
	}
	first.Flows[Write] = Flow{Collective: 10, Independent: 21, Requests: 32}
	first.Flows[Write].Asked.add(100, 800)
	first.Flows[Write].Sent.add(1, 1<<40)
	first.Flows[Read].Sent.add(1, 1)
	first.Timeline.Spans[Storage] = []Span{{5, 100, 95}, {100, 9e6, 1}}
	first.Timeline.Spans[Control] = []Span{{1, 2, 1}}
	return []Record{first, {Key: first.Key, Rank: 1, Ranks: 2, Closed: true, Setup: Setup{Pset: 1}}}
}

func readAll(b []byte) (records []Record, err error) {
	err = Scan(bytes.NewReader(b), func(r *Record) error {
		own := *r
		for p, spans := range r.Timeline.Spans {
			own.Timeline.Spans[p] = append([]Span(nil), spans...)
		}
		records = append(records, own)
		return nil
	})
	return records, err
}

func TestGoldenTrace(t *testing.T) {
	const path = "testdata/version1.trace"
	if *update {
		require.NoError(t, os.WriteFile(path, Encode(golden()), 0o666))
	}
	stored, err := os.ReadFile(path)
	require.NoError(t, err)
	records, err := readAll(stored)
	require.NoError(t, err)
	require.Equal(t, golden(), records)
	require.Equal(t, stored, Encode(golden()), "the format has changed, so its version must")
}

func TestEveryDamageIsNoticed(t *testing.T) {
	whole := Encode(golden())
	check := func(damaged []byte, at int) {
		records, err := readAll(damaged)
		require.Error(t, err, "at byte %d", at)
		require.Equal(t, at >= headerSize, errors.Is(err, ErrDamaged), err)
		for i := range records {
			require.Equal(t, golden()[i], records[i])
		}
	}
	for at := range whole {
		check(whole[:at], at)
		check(slices.Delete(slices.Clone(whole), at, at+1), at)
		for bit := range 8 {
			flipped := slices.Clone(whole)
			flipped[at] ^= 1 << bit
			check(flipped, at)
		}
	}
	second := len(Encode(golden()[:1])) - frameHeader
	check(slices.Delete(slices.Clone(whole), headerSize, second), headerSize)
	check(append(slices.Clone(whole), make([]byte, 4096)...), len(whole))
	check(slices.Concat(whole, whole), len(whole))
}

func TestMessages(t *testing.T) {
	whole := Encode(golden())
	frame := func(payload ...byte) []byte { return new(framer).appendFrame(appendHeader(nil), payload) }
	for want, content := range map[string][]byte{
		"the file is empty":                    nil,
		"not a trace":                          []byte("cb_nodes 4\n"),
		"run gunzip":                           []byte("\x1f\x8b\x08"),
		"copied as text":                       bytes.ReplaceAll(whole, []byte("\r\n"), []byte("\n")),
		"cut short in its header":              whole[:5],
		"version 2, and this program reads":    binary.LittleEndian.AppendUint32([]byte(magic), 2),
		"still running or was killed":          whole[:len(whole)-frameHeader],
		"the frame at byte 20 is cut short":    whole[:40],
		"claims 4294967295 bytes":              append(appendHeader(nil), bytes.Repeat([]byte{0xff}, 8)...),
		"at byte 20 holds a malformed record":  frame(1, 2, 3),
		"the frame at byte 20 fails its check": bytes.Replace(whole, []byte("cb_nodes"), []byte("cb_modes"), 1),
	} {
		_, err := readAll(content)
		require.ErrorContains(t, err, want)
	}
	broken := errors.New("broken disk")
	require.Equal(t, broken, Scan(iotest.ErrReader(broken), nil))
}

func TestTheLargestRecordFitsAFrame(t *testing.T) {
	long := strings.Repeat("x", 2*MaxText)
	r := Record{Ranks: 1, Until: -5, Opened: 1<<63 - 1, Setup: Setup{Name: long, Host: long, Hints: map[string]string{}}}
	for i := range 2 * MaxHints {
		r.Hints[string(rune('a'+i))+long] = long
	}
	for i := range int64(MaxSpans * Phases) {
		r.Timeline.Add(Phase(i%Phases), Span{i << 50, i<<50 + 1<<49, 1})
	}
	records, err := readAll(Encode([]Record{r}))
	require.NoError(t, err)
	require.Len(t, records[0].Name, MaxText)
	require.Len(t, records[0].Hints, MaxHints)
	require.Equal(t, r.Timeline.Spans, records[0].Timeline.Spans)
	require.Equal(t, [2]int64{0, MaxNumber}, [2]int64{records[0].Until, records[0].Opened})
}

func TestTimelineIsBoundedAndKeepsItsTime(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var line Timeline
	var now, busy int64
	for i := range 200_000 {
		now += random.Int64N(1 << random.IntN(24))
		length := 1 + random.Int64N(1000)
		line.Add(Storage, Span{now, now + length, length})
		now, busy = now+length, busy+length
		require.LessOrEqual(t, len(line.Spans[Storage]), MaxSpans)
		if i == MaxSpans-1 {
			require.Greater(t, len(line.Spans[Storage]), MaxSpans-2, "nothing is joined while there is room")
		}
	}
	var end int64
	for _, s := range line.Spans[Storage] {
		require.True(t, end <= s.Start && s.Busy <= s.End-s.Start && s.End-s.Start <= now/32, s)
		end, busy = s.End, busy-s.Busy
	}
	require.Equal(t, now, end)
	require.Zero(t, busy)
}

func FuzzScan(f *testing.F) {
	f.Add(Encode(golden()))
	f.Add(appendRecord([]byte{0}, &golden()[0]))
	f.Fuzz(func(t *testing.T, b []byte) {
		// The second form gets past the checksum.
		var frames framer
		for _, content := range [][]byte{b, frames.appendFrame(frames.appendFrame(appendHeader(nil), b))} {
			records, _ := readAll(content)
			again, err := readAll(Encode(records))
			require.NoError(t, err)
			require.Equal(t, records, again)
		}
	})
}
