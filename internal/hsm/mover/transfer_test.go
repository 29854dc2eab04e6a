package mover

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"math/rand/v2"
	"net/http/httptest"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/disk"
)

// cut splits data into buffers of random lengths.
func cut(random *rand.Rand, data []byte) (memory [][]byte) {
	for len(data) > 0 {
		n := min(len(data), random.IntN(1<<random.IntN(20)))
		memory, data = append(memory, data[:n]), data[n:]
	}
	return memory
}

func TestRandomTransfers(t *testing.T) {
	r := newRig(t, 1, disk.OS(t.TempDir()), Config{})
	random := rand.New(rand.NewPCG(3, 4))
	lengths := []int64{1, 4092, 4093, BlockSize - 1, BlockSize, BlockSize + 1, chunkSize, chunkSize + 1, frameSize + 3*BlockSize + 5}
	for range 12 {
		var pieces []Piece
		var records []Record
		for range 1 + random.IntN(6) {
			record := r.allocate(lengths[random.IntN(len(lengths))])
			records = append(records, record)
			for skip := int64(0); skip < record.Length; {
				n := min(record.Length-skip, 1+random.Int64N(1<<random.IntN(20)))
				pieces, skip = append(pieces, Piece{Record: record, Skip: skip, Length: n}), skip+n
			}
		}
		random.Shuffle(len(pieces), func(i, j int) { pieces[i], pieces[j] = pieces[j], pieces[i] })
		var total int64
		for i := range pieces {
			pieces[i].At, total = total, total+pieces[i].Length
		}
		data, model := noise(total), map[Record][]byte{}
		for _, record := range records {
			model[record] = make([]byte, record.Length)
		}
		for _, p := range pieces {
			copy(model[p.Record][p.Skip:], data[p.At:][:p.Length])
		}
		require.NoError(t, r.Client.WriteAll(t.Context(), []Leg{r.leg(true, pieces...)}, cut(random, data)))

		var want []byte
		pieces = nil
		for range 30 {
			record := records[random.IntN(len(records))]
			skip := random.Int64N(record.Length)
			n := 1 + random.Int64N(min(record.Length-skip, 1<<random.IntN(22)))
			pieces, want = append(pieces, Piece{record, skip, n, int64(len(want))}), append(want, model[record][skip:][:n]...)
		}
		got := make([]byte, len(want))
		require.NoError(t, r.Client.ReadAll(t.Context(), []Leg{r.leg(false, pieces...)}, cut(random, got)))
		require.True(t, bytes.Equal(want, got))
	}
}

func TestGrantLongerThanAFrame(t *testing.T) {
	r := newRig(t, 1, disk.NewSim(nil), Config{})
	data := noise(20000)
	record := r.store(data)
	pieces := make([]Piece, len(data))
	for i := range pieces {
		pieces[i] = Piece{record, int64(len(data) - 1 - i), 1, int64(i)}
	}
	got, leg := make([]byte, len(data)), r.leg(false, pieces...)
	require.Greater(t, len(leg.Grant), 2*wire.MaxMessage)
	require.NoError(t, r.Client.Read(t.Context(), leg.Address, leg.Grant, pieces, [][]byte{got}))
	slices.Reverse(got)
	require.Equal(t, data, got)
}

// sendBlocks writes a record in the given frames.
func sendBlocks(r *rig, record Record, data []byte, frames ...[2]int64) error {
	leg := r.leg(true, whole(record))
	_, err := r.Client.call(r.t.Context(), r.Address, exchange{order: leg.Grant, id: r.transfers, send: func(l *link) error {
		for _, f := range frames {
			from := wire.At(data[f[0]:f[1]])
			l.QueueData(r.transfers, f[0], &from, f[1]-f[0])
		}
		return nil
	}})
	return err
}

func TestBlocksInAnyOrder(t *testing.T) {
	const b = BlockSize
	r := newRig(t, 1, disk.NewSim(nil), Config{})
	data := noise(4 * b)
	record := r.allocate(3*b + 7)
	require.NoError(t, sendBlocks(r, record, data, [2]int64{3 * b, 3*b + 7}, [2]int64{0, b}, [2]int64{b, 3 * b}))
	r.holds(record, data[:record.Length])

	for want, frames := range map[string][][2]int64{
		"sent twice":       {{0, b}, {0, b}, {b, 2 * b}},
		"not whole blocks": {{1, b}},
		"of one record":    {{0, 3 * b}},
		"bytes short":      {{b, 2 * b}},
	} {
		record := r.allocate(2 * b)
		require.ErrorContains(t, sendBlocks(r, record, data, frames...), want)
		_, err := r.get(whole(record))
		require.ErrorIs(t, err, syscall.EIO, "half a record must not be readable")
	}
}

func TestGrantsAreChecked(t *testing.T) {
	r := newRig(t, 1, disk.NewSim(nil), Config{})
	data := noise(2 << 20)
	record := r.allocate(int64(len(data)))
	pieces := []Piece{whole(record)}
	used := r.leg(true, pieces...)
	require.NoError(t, r.Client.WriteAll(t.Context(), []Leg{used}, [][]byte{data}))
	require.ErrorContains(t, r.Client.WriteAll(t.Context(), []Leg{used}, [][]byte{make([]byte, len(data))}), "has been used")

	for name, c := range map[string]struct {
		sign func(Grant) []byte
		want error
	}{
		"none":         {func(Grant) []byte { return nil }, syscall.EACCES},
		"other key":    {func(g Grant) []byte { return g.Sign(capability.NewKey()) }, syscall.EACCES},
		"altered":      {func(g Grant) []byte { b := g.Sign(r.Key); b[len(b)-33] ^= 1; return b }, syscall.EACCES},
		"other way":    {func(g Grant) []byte { g.Write = !g.Write; return g.Sign(r.Key) }, syscall.EACCES},
		"expired":      {func(g Grant) []byte { g.Expiry = time.Now().Add(-time.Second); return g.Sign(r.Key) }, syscall.EACCES},
		"too long":     {func(g Grant) []byte { g.Expiry = time.Now().Add(2 * MaxGrantLife); return g.Sign(r.Key) }, syscall.EACCES},
		"other device": {func(g Grant) []byte { g.Device++; return g.Sign(r.Key) }, syscall.ESTALE},
		"other epoch":  {func(g Grant) []byte { g.Epoch += 2; return g.Sign(r.Key) }, syscall.ESTALE},
	} {
		blank := make([]byte, len(data))
		require.ErrorIs(t, r.Client.Write(t.Context(), r.Address, c.sign(r.grant(true, pieces)), pieces, [][]byte{blank}), c.want, name)
		require.ErrorIs(t, r.Client.Read(t.Context(), r.Address, c.sign(r.grant(false, pieces)), pieces, [][]byte{blank}), c.want, name)
		require.Equal(t, len(blank), bytes.Count(blank, []byte{0}), name)
	}

	got := make([]byte, len(data))
	narrow := r.leg(false, Piece{Record: record, Length: 10})
	require.Error(t, r.Client.Read(t.Context(), r.Address, narrow.Grant, pieces, [][]byte{got}))
	require.Equal(t, len(got)-10, bytes.Count(got[10:], []byte{0}), "a grant gives only its own pieces")

	stranger := r.Remote
	stranger.Key = capability.NewKey()
	require.ErrorIs(t, stranger.Delete(t.Context(), 1), syscall.EACCES)
	r.holds(record, data)
}

// stripe lays a file of size bytes out over movers, one record on each.
func stripe(rigs []*rig, size, unit int64) [][]Piece {
	shares := make([][]Piece, len(rigs))
	lengths := make([]int64, len(rigs))
	for at := int64(0); at < size; at += unit {
		i, n := int(at/unit)%len(rigs), min(unit, size-at)
		shares[i] = append(shares[i], Piece{Skip: lengths[i], Length: n, At: at})
		lengths[i] += n
	}
	for i, r := range rigs {
		record := r.allocate(lengths[i])
		for j := range shares[i] {
			shares[i][j].Record = record
		}
	}
	return shares
}

func legsOf(rigs []*rig, write bool, shares [][]Piece) (legs []Leg) {
	for i, r := range rigs {
		legs = append(legs, r.leg(write, shares[i]...))
	}
	return legs
}

// overlap returns the parts of pieces that share their place in the window with others.
func overlap(pieces, others []Piece) (parts []Piece) {
	for _, p := range pieces {
		for _, o := range others {
			if from, to := max(p.At, o.At), min(p.At+p.Length, o.At+o.Length); from < to {
				parts = append(parts, Piece{p.Record, p.Skip + from - p.At, to - from, from})
			}
		}
	}
	return parts
}

func secure(t *testing.T) Config {
	s := httptest.NewTLSServer(nil) // for its certificate, which names 127.0.0.1
	t.Cleanup(s.Close)
	roots := x509.NewCertPool()
	roots.AddCert(s.Certificate())
	return Config{TLS: &tls.Config{Certificates: s.TLS.Certificates}, PeerTLS: &tls.Config{RootCAs: roots}}
}

func TestCopyBetweenMoversOverTLS(t *testing.T) {
	const size = 3<<20 + 11
	ctx, config := t.Context(), secure(t)
	var rigs []*rig
	for id := range DeviceID(4) {
		rigs = append(rigs, newRig(t, id+1, disk.NewSim(nil), config))
	}
	client, data := rigs[0].Client, noise(size)
	check := func(rigs []*rig, shares [][]Piece) {
		got := make([]byte, size)
		require.NoError(t, client.ReadAll(ctx, legsOf(rigs, false, shares), [][]byte{got}))
		require.True(t, bytes.Equal(data, got))
	}
	four, three := stripe(rigs, size, 100_000), stripe(rigs[:3], size, 1<<16)
	require.NoError(t, client.WriteAll(ctx, legsOf(rigs, true, four), [][]byte{data}))
	for i, own := range three {
		var sources []Leg
		for j, r := range rigs {
			sources = append(sources, r.leg(false, overlap(four[j], own)...))
		}
		require.NoError(t, rigs[i].Pull(ctx, own, sources))
	}
	check(rigs[:3], three)

	one, two := stripe(rigs[:1], size, size), stripe(rigs[2:], size, 777)
	require.NoError(t, rigs[0].Pull(ctx, one[0], legsOf(rigs[:3], false, three)))
	require.NoError(t, rigs[0].Push(ctx, one[0], legsOf(rigs[2:], true, two)))
	check(rigs[2:], two)

	require.ErrorIs(t, rigs[0].Push(ctx, four[0], legsOf(rigs[2:], true, stripe(rigs[2:], size, size/2))), syscall.EINVAL)
	plain := rigs[0].Remote
	plain.Client = NewClient(nil, 0)
	_, err := plain.Status(ctx)
	require.ErrorContains(t, err, "uses TLS")
}

func TestBandwidthCap(t *testing.T) {
	r := newRig(t, 1, disk.NewSim(nil), Config{Bandwidth: 1000})
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	err := r.Client.WriteAll(ctx, []Leg{r.leg(true, whole(r.allocate(1<<20)))}, [][]byte{noise(1 << 20)})
	require.ErrorIs(t, err, context.DeadlineExceeded)
	require.LessOrEqual(t, r.server.Counters().BytesWritten, int64(BlockSize))
}
