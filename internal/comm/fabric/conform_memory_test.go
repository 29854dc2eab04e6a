package fabric_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/comm/shm"
)

// shareBlocks gives each rank of this host a block, and returns them all. It
// returns no group for goroutine ranks, which have no such memory.
func shareBlocks(ctx context.Context, t *testing.T, g *fabric.Group, size int64) (*fabric.Group, [][]byte) {
	e := g.Endpoint()
	offset, ok := e.Memory().Alloc(size)
	require.Equal(t, !e.InProcess(), ok)
	if !ok {
		return nil, nil
	}
	require.Zero(t, offset%int64(os.Getpagesize()))
	clear(e.Memory().Bytes(offset, size))
	host, err := g.Split(ctx, e.Host(e.Rank()), 0)
	require.NoError(t, err)
	all, err := host.Allgather(ctx, binary.LittleEndian.AppendUint64(nil, uint64(offset)))
	require.NoError(t, err)
	blocks := make([][]byte, len(all))
	for rank := range all {
		blocks[rank] = e.Memory().Bytes(int64(binary.LittleEndian.Uint64(all[rank])), size)
	}
	return host, blocks
}

var memoryCases = []testCase{
	rankCase("all ranks agree on the hosts", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		e := g.Endpoint()
		all, err := g.Allgather(ctx, append([]byte{byte(e.Host(e.Rank()))}, e.HostName(e.Rank())...))
		require.NoError(t, err)
		names := map[int]string{}
		for rank, said := range all {
			require.Equal(t, append([]byte{byte(e.Host(rank))}, e.HostName(rank)...), said)
			names[e.Host(rank)] = e.HostName(rank)
		}
		require.Len(t, names, e.Hosts())
		for host := range e.Hosts() {
			require.NotEmpty(t, names[host])
		}
	}),

	rankCase("bells pass data through shared memory", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		host, blocks := shareBlocks(ctx, t, g, 8+1000)
		if host == nil {
			return
		}
		left, right := neighbors(host)
		for lap := range 50 {
			receive := func() {
				require.NoError(t, g.Endpoint().Await((&shm.Cast[shm.Bell](blocks[host.Rank()], 1)[0]), uint32(lap), true))
				require.Equal(t, pattern(lap+left, 1000), blocks[host.Rank()][8:])
			}
			if host.Rank() != 0 {
				receive()
			} else if lap%25 == 0 {
				time.Sleep(10 * time.Millisecond) // the others go to sleep
			}
			copy(blocks[right][8:], pattern(lap+host.Rank(), 1000))
			(&shm.Cast[shm.Bell](blocks[right], 1)[0]).Ring()
			if host.Rank() == 0 {
				receive()
			}
		}
	}),

	rankCase("messages go from and to shared memory", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		host, blocks := shareBlocks(ctx, t, g, 2*large)
		if host == nil {
			return
		}
		left, right := neighbors(g)
		out, in := blocks[host.Rank()][:large], blocks[host.Rank()][large:]
		copy(out, pattern(g.Rank(), large))
		sent := g.StartSend(right, 0, out)
		_, err := g.StartRecv(left, 0, in).Wait(ctx)
		require.NoError(t, err)
		require.True(t, bytes.Equal(pattern(left, large), in))
		_, err = sent.Wait(ctx)
		require.NoError(t, err)
	}),

	rankCase("an absurd size is refused", func(_ context.Context, t *testing.T, g *fabric.Group) {
		for _, size := range []int64{-1, 1 << 45, 1<<63 - 1} {
			_, ok := g.Endpoint().Memory().Alloc(size)
			require.False(t, ok)
		}
	}),
}
