package exchange

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"pgregory.net/rapid"

	"github.com/collio/collio/aggregator"
	"github.com/collio/collio/internal/base/localfs"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/engine/plan"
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
func (w world) run(p *plan.Plan, body func(ctx context.Context, rank int, x *Exchange) error) error {
	each := func(ctx context.Context, g *fabric.Group) error {
		t, err := team.Form(g.Derive(), true, 0, nil)
		if err != nil {
			return err
		}
		x, err := New(t, p, 0)
		if err == nil {
			err = body(ctx, g.Rank(), x)
			x.Close()
		}
		return t.Disband(err)
	}
	if w.hosts == nil {
		return fabric.Run(context.Background(), w.ranks, each)
	}
	return fabric.RunSimulated(context.Background(), w.hosts, w.shm, each)
}

func transfer(ctx context.Context, x *Exchange, req Request) (int64, error) {
	if _, err := x.Summarise(ctx, &req, nil); err != nil {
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
	if rapid.Bool().Draw(t, "one piece") {
		buffertype = etype
	}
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

func drawPlan(t *rapid.T) plan.Plan {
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
	p := plan.New(s, storage.Traits{StageSize: 16 << 10, ReadGap: rapid.SampledFrom([]int64{0, 64, 1 << 20}).Draw(t, "read gap"), Cached: rapid.Bool().Draw(t, "cached"), Solitary: rapid.Bool().Draw(t, "solitary")})
	if rapid.Bool().Draw(t, "tight") {
		p.MemoryLimit = 0 // so that stages have to shrink
	}
	return p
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
	defer func(a, b, c int64) { mostRounds, longRun, leastSegment = a, b, c }(mostRounds, longRun, leastSegment)
	rapid.Check(t, func(t *rapid.T) {
		mostRounds, leastSegment = rapid.SampledFrom([]int64{1, 5, 128}).Draw(t, "lap"), 0
		longRun = rapid.SampledFrom([]int64{1, 8, 1 << 20}).Draw(t, "long run")
		ctx, random := context.Background(), rand.NewChaCha8([32]byte{})
		w, p := drawWorld(t), drawPlan(t)
		etype := typetest.Basic(rapid.SampledFrom([]*datatype.Def{datatype.Byte, datatype.Int32, datatype.Float64}).Draw(t, "etype"))
		model := make([]byte, rapid.IntRange(0, 30000).Draw(t, "old size"))
		_, _ = random.Read(model)
		f := openScratch(t, model)
		defer f.Close(ctx)
		sieve := listio.Sieve{Gap: rapid.SampledFrom([]int64{0, 16, 1 << 20}).Draw(t, "gap"), Size: p.StageSize}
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
		require.NoError(t, w.run(&p, func(ctx context.Context, rank int, x *Exchange) error {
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
		require.NoError(t, w.run(&p, func(ctx context.Context, rank int, x *Exchange) error {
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
		p := plan.New(hints.Settings{Aggregators: 3, StageSize: 4096, BlockSize: 4096}, storage.Traits{})
		f := openScratch(t, nil)
		defer f.Close(context.Background())
		sent := make([]int64, w.ranks)
		require.NoError(t, w.run(&p, func(ctx context.Context, rank int, x *Exchange) error {
			ep := x.Team().Group().Endpoint()
			share := strided(t, rank, w.ranks, 8, 3*stages*4096/8/int64(w.ranks))
			before := ep.Counters().Messages
			_, err := transfer(ctx, x, Request{Write: true, Share: share, Target: &listio.Target{File: f}})
			after := ep.Counters().Messages
			sent[rank] = after - before
			return err
		}))
		for _, n := range sent {
			messages += n
		}
		return messages
	}
	// In each round every host sends to each other's aggregator. Three reductions
	// among three leaders frame the rounds.
	const want = stages*3*2 + 3*4
	require.EqualValues(t, []int64{want, want, want}, []int64{count(1), count(4), count(16)})
}

func TestSparseRangeTakesNoEmptyRounds(t *testing.T) {
	for _, w := range []world{{ranks: 2}, {ranks: 2, hosts: []int{0, 0}, shm: 1 << 20}, {ranks: 2, hosts: []int{0, 1}}} {
		p := plan.New(hints.Settings{StageSize: 4096, CollectiveRead: hints.Enable}, storage.Traits{BlockSize: 4096})
		f := openScratch(t, nil)
		require.NoError(t, w.run(&p, func(ctx context.Context, rank int, x *Exchange) error {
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

func FuzzSegments(f *testing.F) {
	seed := make([]byte, messageHead+segmentHead+16+21)
	putNumbers(seed, 3, segmentHead+16)
	describe(seed[messageHead:][:segmentHead+16], 3, packed, chunk.Contiguous(8, 21), 21)
	f.Add(seed, true)
	f.Add(seed[:len(seed)-21], false)
	f.Fuzz(func(t *testing.T, message []byte, withData bool) {
		stage := make([]byte, 4096)
		segments, _, _, _ := appendSegments(nil, message, withData, int64(len(stage)))
		for _, s := range segments {
			for at, length := range s.fragment.All() {
				require.LessOrEqual(t, at+length, int64(len(stage)))
			}
			if withData && s.manner == packed {
				s.fragment.Scatter(stage, s.data)
			}
		}
	})
}

// Each call is made at another place, and some with other sizes, another direction or an overlap.
func TestRepeatedCallsLeaveTheCountOut(t *testing.T) {
	const ranks = 4
	w, f := world{ranks: ranks, hosts: []int{0, 0, 1, 1}, shm: 1 << 20}, openScratch(t, nil)
	defer f.Close(context.Background())
	p := plan.New(hints.Settings{Aggregators: 1}, storage.Traits{})
	require.NoError(t, w.run(&p, func(ctx context.Context, rank int, x *Exchange) error {
		var sent []int64
		for i, c := range []struct {
			write, overlap bool
			pieces         int64
		}{{true, false, 9}, {true, false, 9}, {true, false, 9}, {true, false, 7}, {true, false, 7}, {true, true, 7}, {false, false, 7}, {false, false, 7}} {
			share, at := strided(t, rank, ranks, 8, c.pieces), int64(i%5*1001)
			if share.File = share.File.Shift(at); c.overlap {
				share.File = share.File.Shift(int64(-8 * (rank % 2)))
			}
			want := make([]byte, len(share.Buffer))
			for j := range want {
				want[j] = byte(i%5 + rank + j)
			}
			if c.write {
				copy(share.Buffer, want)
			}
			before := x.team.Group().Endpoint().Counters().Messages
			_, err := transfer(ctx, x, Request{Write: c.write, Share: share, Target: &listio.Target{File: f}})
			require.NoError(t, err)
			require.Equal(t, want, share.Buffer, "call %d", i)
			sent = append(sent, x.team.Group().Endpoint().Counters().Messages-before)
			if c.write && (!c.overlap || rank%2 == 1) {
				clear(share.Buffer)
				_, err = (&listio.Target{File: f}).ReadShare(ctx, &share)
				require.NoError(t, err)
				require.Equal(t, want, share.Buffer, "call %d", i)
			}
		}
		if rank == 0 { // its messages are the reductions
			require.Equal(t, []int64{3, 3, 2, 3, 2}, sent[:5])
		}
		return nil
	}))
	require.Zero(t, keptBytes.Load())
}

// Host 0 has the first half of every 64 KiB. One byte that two ranks claim, for one that none does, ends that.
func TestHostsWithLongRunsDoNotExchange(t *testing.T) {
	const piece, pieces = 1 << 10, 16
	p := plan.New(hints.Settings{}, storage.Traits{WriteGap: 8 << 10, StageSize: 100 << 10})
	for _, shift := range []int64{0, 1} {
		f, model := openScratch(t, nil), make([]byte, 9*64<<10)
		shares := make([]listio.Share, 4)
		for rank := range shares {
			shares[rank] = strided(t, rank%2, 2, piece, pieces)
			s := &shares[rank]
			s.File.Base, s.File.Extent, s.File.To = s.File.Base+int64(rank/2)<<15, 64<<10, 9*piece*pieces
			if rank == 1 {
				s.File.Base += shift
			}
			s.Memory, s.Buffer = chunk.Contiguous(0, s.File.To), bytes.Repeat([]byte{byte(rank + 1)}, int(s.File.To))
			s.Put(model, 0)
		}
		require.NoError(t, world{ranks: 4, hosts: []int{0, 0, 1, 1}, shm: 1 << 20}.run(&p, func(ctx context.Context, rank int, x *Exchange) error {
			_, err := transfer(ctx, x, Request{Write: true, Share: shares[rank], Target: &listio.Target{File: f}})
			require.Equal(t, shift == 0, x.schedule.Route == aggregator.ByHost)
			return err
		}))
		got := make([]byte, len(model))
		_, err := f.ReadList(context.Background(), whole(got))
		require.NoError(t, errors.Join(err, f.Close(context.Background())))
		require.True(t, bytes.Equal(model, got))
	}
}

func TestAReadByHostNeedsNoSharedMemory(t *testing.T) {
	const piece, pieces = 64, 16 << 10
	content := make([]byte, 4*piece*pieces)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	f, p := openScratch(t, content), plan.New(hints.Settings{}, localfs.LocalTraits)
	defer f.Close(context.Background())
	for _, shm := range []int64{0, 8 << 10, 16 << 20} {
		require.NoError(t, world{ranks: 4, hosts: []int{0, 0, 1, 1}, shm: shm}.run(&p, func(ctx context.Context, rank int, x *Exchange) error {
			share := strided(t, rank, 4, piece, pieces)
			_, err := transfer(ctx, x, Request{Share: share, Target: &listio.Target{File: f, Read: listio.Sieve{Gap: 1 << 10, Size: 1 << 20}}})
			require.Equal(t, aggregator.ByHost, x.schedule.Route)
			for i := range pieces {
				require.True(t, bytes.Equal(content[(4*i+rank)*piece:][:piece], share.Buffer[i*piece:][:piece]))
			}
			return err
		}))
	}
}

// failing fails the run at its first write.
type failing struct {
	storage.File
	ep *fabric.Endpoint
}

func (f failing) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	f.ep.Fail(io.ErrClosedPipe)
	return f.File.WriteList(ctx, d)
}

func TestAWriteThatAFailedRunCutsShortFails(t *testing.T) {
	f, p := openScratch(t, nil), plan.New(hints.Settings{StageSize: 64, CollectiveWrite: hints.Enable}, storage.Traits{})
	defer f.Close(context.Background())
	require.Error(t, world{ranks: 1}.run(&p, func(_ context.Context, _ int, x *Exchange) error {
		target := &listio.Target{File: failing{f, x.team.Group().Endpoint()}}
		_, err := transfer(context.Background(), x, Request{Write: true, Share: strided(t, 0, 1, 8, 1000), Target: target})
		assert.ErrorIs(t, err, io.ErrClosedPipe)
		return nil
	}))
}
