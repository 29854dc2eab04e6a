package aggregator

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/internal/layout/datatype"
	"github.com/collio/collio/internal/layout/datatype/typetest"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/mem"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// world is a way to run ranks: as goroutines if hosts is nil.
type world struct {
	ranks int
	hosts []int
	shm   int64
}

func drawWorld(t *rapid.T) world {
	w := world{ranks: rapid.IntRange(1, 7).Draw(t, "ranks")}
	if hosts := rapid.IntRange(0, 3).Draw(t, "hosts"); hosts > 0 {
		w.hosts = rapid.SliceOfN(rapid.IntRange(0, hosts-1), w.ranks, w.ranks).Draw(t, "placement")
		if rapid.Bool().Draw(t, "in blocks") {
			slices.Sort(w.hosts)
		}
		// The middle size has space for the room, but not for all outboxes.
		w.shm = rapid.SampledFrom([]int64{4 << 20, 4 << 20, 72 << 10, 0}).Draw(t, "shared memory")
	}
	return w
}

// run gives each rank its exchange.
func (w world) run(plan *Plan, body func(ctx context.Context, rank int, x *Exchange) error) error {
	each := func(ctx context.Context, g *fabric.Group) error {
		t, err := team.Form(g.Derive(), true, 0, nil)
		if err != nil {
			return err
		}
		x, err := New(t, plan)
		if err == nil {
			err = body(ctx, g.Rank(), x)
		}
		return t.Disband(err)
	}
	if w.hosts == nil {
		return fabric.Run(context.Background(), w.ranks, each)
	}
	return fabric.RunSimulated(context.Background(), w.hosts, w.shm, each)
}

func transfer(ctx context.Context, x *Exchange, req Request) (int64, error) {
	if _, err := x.CheckIn(ctx, &req, nil); err != nil {
		return 0, err
	}
	return x.Move()
}

// modelled is a share with the offset of each of its bytes.
type modelled struct {
	listio.Share
	file, memory []int64
}

func drawShare(t *rapid.T, etype typetest.Type, random *rand.ChaCha8) modelled {
	filetype, buffertype := typetest.Filetype(etype).Draw(t, "file type"), typetest.Buffertype(etype).Draw(t, "buffer type")
	size := rapid.SampledFrom([]int64{0, 9, 300, 3000, 12000}).Draw(t, "scale")
	size = rapid.Int64Range(size/2, size).Draw(t, "etypes") / etype.Size() * etype.Size()
	from := rapid.Int64Range(0, 20).Draw(t, "offset") * etype.Size()
	base := rapid.SampledFrom([]int64{0, 0, 3, 64, 1000, 20000}).Draw(t, "displacement")
	count := size/buffertype.Size() + 1
	length, origin := buffertype.Buffer(count)
	m := modelled{
		Share:  listio.Share{File: filetype.Def.Span(base, from, from+size), Memory: buffertype.Def.Span(origin, 0, size), Buffer: make([]byte, length)},
		file:   filetype.Offsets((from+size)/filetype.Size() + 1)[from : from+size],
		memory: buffertype.Offsets(count)[:size],
	}
	for i := range m.file {
		m.file[i] += base
		m.memory[i] += origin
	}
	_, _ = random.Read(m.Buffer)
	return m
}

func drawPlan(t *rapid.T) Plan {
	s := hints.Settings{
		Aggregators: rapid.IntRange(0, 5).Draw(t, "aggregators"),
		BlockSize:   rapid.SampledFrom([]int64{1, 7, 64, 512, 4096}).Draw(t, "block"),
		StageSize:   rapid.SampledFrom([]int64{0, 61, 256, 1000, 4096}).Draw(t, "stage"),
		OrderByRank: rapid.IntRange(0, 9).Draw(t, "order") == 9,
	}
	s.CollectiveWrite = rapid.SampledFrom([]hints.Switch{hints.Auto, hints.Enable}).Draw(t, "buffering")
	s.CollectiveRead = s.CollectiveWrite
	s.AlignDomains = rapid.SampledFrom([]hints.Switch{hints.Auto, hints.Auto, hints.Disable}).Draw(t, "aligned")
	s.PersistentDomains = rapid.SampledFrom([]hints.Switch{hints.Auto, hints.Auto, hints.Enable}).Draw(t, "persistent")
	return NewPlan(s, storage.Traits{StageSize: 16 << 10, ReadGap: 64, Cached: rapid.Bool().Draw(t, "cached")})
}

func openScratch(t require.TestingT, content []byte) storage.File {
	ctx := context.Background()
	f, err := storage.Open(ctx, "mem://exchange", storage.Options{Read: true, Write: true, Create: true})
	require.NoError(t, err)
	require.NoError(t, storage.Remove(ctx, "mem://exchange"))
	_, err = f.WriteList(ctx, whole(content))
	require.NoError(t, err)
	return f
}

func whole(b []byte) storage.IOD {
	return storage.IOD{Memory: [][]byte{b}, File: []storage.Extent{{Length: int64(len(b))}}}
}

// The shares overlap and leave holes at random. After a write the file, and
// after a read of a file cut short every buffer, must match byte for byte.
func TestTransfersMatchTheModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ctx, random := context.Background(), rand.NewChaCha8([32]byte{})
		w, plan := drawWorld(t), drawPlan(t)
		etype := typetest.Basic(rapid.SampledFrom([]*datatype.Def{datatype.Byte, datatype.Int32, datatype.Float64}).Draw(t, "etype"))
		model := make([]byte, rapid.IntRange(0, 30000).Draw(t, "old size"))
		_, _ = random.Read(model)
		f := openScratch(t, model)
		defer f.Close(ctx)
		sieve := listio.Sieve{Gap: rapid.SampledFrom([]int64{0, 16, 1 << 20}).Draw(t, "gap"), Size: plan.StageSize}
		target := &listio.Target{File: f, Read: sieve, Write: sieve}

		shares := make([]modelled, w.ranks)
		for rank := range shares {
			s := drawShare(t, etype, random)
			for i, at := range s.file {
				model = append(model, make([]byte, max(at+1-int64(len(model)), 0))...)
				model[at] = s.Buffer[s.memory[i]]
			}
			shares[rank] = s
		}
		require.NoError(t, w.run(&plan, func(ctx context.Context, rank int, x *Exchange) error {
			n, err := transfer(ctx, x, Request{Write: true, Share: shares[rank].Share, Target: target})
			if err == nil && n != shares[rank].File.Len() {
				err = fmt.Errorf("wrote %d bytes", n)
			}
			return err
		}))
		got := make([]byte, len(model)+1)
		ior, err := f.ReadList(ctx, whole(got))
		require.NoError(t, err)
		require.True(t, bytes.Equal(model, got[:ior.Moved]), "the file differs from the model")

		if rapid.Bool().Draw(t, "cut") {
			model = model[:rapid.IntRange(0, len(model)).Draw(t, "new size")]
			require.NoError(t, f.Truncate(ctx, int64(len(model))))
		}
		require.NoError(t, w.run(&plan, func(ctx context.Context, rank int, x *Exchange) error {
			s := shares[rank]
			s.Buffer = bytes.Repeat([]byte{99}, len(s.Buffer))
			want, count := bytes.Clone(s.Buffer), int64(0)
			for i, at := range s.file {
				if at < int64(len(model)) {
					want[s.memory[i]], count = model[at], count+1
				}
			}
			n, err := transfer(ctx, x, Request{Share: s.Share, Target: target})
			if err == nil && (n != count || !bytes.Equal(want, s.Buffer)) {
				err = fmt.Errorf("rank %d read %d bytes of %d, or wrong ones", rank, n, count)
			}
			return err
		}))
	})
}

// strided returns a rank's share of an array that is dealt out in pieces.
func strided(t testing.TB, rank, ranks int, piece, pieces int64) listio.Share {
	m, err := chunk.Repeat(chunk.Block(piece), pieces, piece*int64(ranks))
	require.NoError(t, err)
	return listio.Share{
		File:   chunk.Span{Map: m, Base: int64(rank) * piece, Extent: piece * pieces * int64(ranks), To: piece * pieces},
		Memory: chunk.Contiguous(0, piece*pieces), Buffer: make([]byte, piece*pieces),
	}
}

func TestMessagesGrowWithNodesNotRanks(t *testing.T) {
	const stages = 16
	count := func(perNode int) (messages int64) {
		w := world{ranks: 3 * perNode, shm: 8 << 20}
		for rank := range w.ranks {
			w.hosts = append(w.hosts, rank/perNode)
		}
		plan := NewPlan(hints.Settings{Aggregators: 3, StageSize: 4096, BlockSize: 4096}, storage.Traits{})
		f := openScratch(t, nil)
		defer f.Close(context.Background())
		sent := make([]int64, w.ranks)
		require.NoError(t, w.run(&plan, func(ctx context.Context, rank int, x *Exchange) error {
			ep := x.Team().Group().Endpoint()
			share := strided(t, rank, w.ranks, 8, 3*stages*4096/8/int64(w.ranks))
			before, _ := ep.Counters()
			_, err := transfer(ctx, x, Request{Write: true, Share: share, Target: &listio.Target{File: f}})
			after, _ := ep.Counters()
			sent[rank] = after - before
			return err
		}))
		for _, n := range sent {
			messages += n
		}
		return messages
	}
	// Each round: a parcel from every node to every other's aggregator, and a
	// reduction among three leaders. Three more meetings frame the rounds.
	const want = stages*3*2 + (stages+3)*4
	require.EqualValues(t, []int64{want, want, want}, []int64{count(1), count(4), count(16)})
}

func TestSparseRangeTakesNoEmptyRounds(t *testing.T) {
	for _, w := range []world{{ranks: 2}, {ranks: 2, hosts: []int{0, 0}, shm: 1 << 20}, {ranks: 2, hosts: []int{0, 1}}} {
		plan := NewPlan(hints.Settings{StageSize: 4096, CollectiveRead: hints.Enable}, storage.Traits{BlockSize: 4096})
		f := openScratch(t, nil)
		require.NoError(t, w.run(&plan, func(ctx context.Context, rank int, x *Exchange) error {
			m, _ := chunk.Repeat(chunk.Block(1), 4, 1<<58)
			req := Request{Write: true, Target: &listio.Target{File: f}, Share: listio.Share{
				File: chunk.Span{Map: m, Base: int64(rank), Extent: 1 << 60, To: 4}, Memory: chunk.Contiguous(0, 4), Buffer: []byte{1, 2, 3, byte(rank)},
			}}
			if _, err := transfer(ctx, x, req); err != nil {
				return err
			}
			req.Write, req.Share.Buffer = false, make([]byte, 4)
			if _, err := transfer(ctx, x, req); err != nil || !bytes.Equal(req.Share.Buffer, []byte{1, 2, 3, byte(rank)}) {
				return fmt.Errorf("read %v: %w", req.Share.Buffer, err)
			}
			return nil
		}))
		require.NoError(t, f.Close(context.Background()))
	}
}
