package server

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/storage"
)

func sent(t *testing.T, m *message) *message {
	got, err := decode(m.encode())
	require.NoError(t, err)
	return got
}

func TestMessagesKeepEveryField(t *testing.T) {
	o := opening{
		name: "a", path: "/b/a", mode: 3, ranks: 5, deleteOnClose: true, appends: true, hints: []byte{1},
		options: storage.Options{Read: true, Write: true, Create: true, Exclusive: true, Node: 2, Client: 7},
	}
	require.Equal(t, o, openingOf(sent(t, o.message(fabric.ID{1, 1 << 63}))))
	a := opened{name: "a", path: "/b/a", hints: []byte{2}, ticket: 4, size: 1 << 50, traits: storage.Traits{
		BlockSize: 1, StageSize: 2, ReadGap: 3, WriteGap: 4, Cached: true, Readable: true, Private: true, Tape: true, Stripable: true,
		Stripes: 5, Joint: true,
	}, subfiled: true, owned: true}
	require.Equal(t, a, openedOf(sent(t, a.message())))
}

func FuzzDecode(f *testing.F) {
	f.Add((&message{Kind: askLock, Numbers: []int64{1, -2}, Blobs: [][]byte{{1}, {}}, Err: fault.IO}).encode())
	f.Add((&checkIn{policy: eager}).message().encode())
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := decode(b)
		if err != nil {
			require.ErrorIs(t, err, errDamaged)
			return
		}
		again := sent(t, m)
		require.Equal(t, m.Numbers, again.Numbers)
		require.Equal(t, m.Blobs, again.Blobs)
		require.Equal(t, openingOf(m), openingOf(again))
		require.Equal(t, checkInOf(m), checkInOf(again))
		_, _, _ = batchOf(m) // must not panic
	})
}

func TestEagerPriorityWeighsEveryFactor(t *testing.T) {
	base := Pending{Waited: 20 * time.Millisecond, Ranks: make([]int, 15), Outstanding: 16, Size: 16, Bytes: 15 << 20, Runs: 15}
	priority := func(change func(*Pending)) float64 {
		p := base
		change(&p)
		return eagerPriority(p, 10*time.Millisecond)
	}
	usual := priority(func(*Pending) {})
	require.GreaterOrEqual(t, usual, 1.0, "15 of 16 go without the straggler")
	require.Greater(t, priority(func(p *Pending) { p.Bytes = 1 << 30 }), usual)
	for name, change := range map[string]func(*Pending){
		"just arrived": func(p *Pending) { p.Waited = time.Millisecond },
		"few are in":   func(p *Pending) { p.Ranks = p.Ranks[:2] },
		"fine runs":    func(p *Pending) { p.Runs = 1 << 20 },
		"tape":         func(p *Pending) { p.Tape = true },
	} {
		require.Less(t, priority(change), 1.0, name)
	}
}
