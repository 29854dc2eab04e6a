package locks

import (
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// ticket is a lock in the model, which is a plain list in order of arrival.
type ticket struct {
	lock  *Lock
	node  uint64
	level Level
	seen  State // as of the last signal
}

func conflict(a, b Level) bool { return a != None && b != None && (a == Write || b == Write) }

type model []*ticket

// held: a lock is held when nothing that came before conflicts with it, or waits.
func (m model) held(i int) bool {
	for j, earlier := range m[:i] {
		if earlier.node == m[i].node && earlier.level != None && (conflict(earlier.level, m[i].level) || !m.held(j)) {
			return false
		}
	}
	return m[i].level != None
}

func (m model) keep(i int) Level {
	keep := m[i].level
	for j, other := range m {
		for other.node == m[i].node && !m.held(j) && conflict(keep, other.level) {
			keep--
		}
	}
	return keep
}

func TestAgainstModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table, m := NewTable(1000), model{}
		node := func() uint64 { return rapid.Uint64Range(1, 2).Draw(t, "node") }
		pick := func() *ticket {
			if len(m) == 0 {
				t.Skip()
			}
			return m[rapid.IntRange(0, len(m)-1).Draw(t, "lock")]
		}
		t.Repeat(map[string]func(*rapid.T){
			"set": func(t *rapid.T) {
				r := Request{Node: node(), Level: Level(rapid.IntRange(1, 2).Draw(t, "level")), NoWait: rapid.Bool().Draw(t, "no wait")}
				l, err := table.Set(r)
				if m = append(m, &ticket{lock: l, node: r.Node, level: r.Level}); r.NoWait && !m.held(len(m)-1) {
					require.ErrorIs(t, err, syscall.EAGAIN)
					m = m[:len(m)-1]
					return
				}
				require.NoError(t, err)
			},
			"reduce": func(t *rapid.T) {
				k, to := pick(), Level(rapid.IntRange(0, 2).Draw(t, "to"))
				k.lock.Reduce(to)
				k.level = min(k.level, to)
			},
			"break one": func(t *rapid.T) {
				k := pick()
				require.Len(t, table.Break(k.node, k.seen.ID), 1)
				require.True(t, k.lock.State().Broken)
				k.level = None
			},
			"break holders": func(t *rapid.T) {
				n, want := node(), 0
				for _, k := range m {
					if k.node == n && k.seen.Held {
						k.level = None
						want++
					}
				}
				require.Len(t, table.Break(n, 0), want)
			},
			"": func(t *rapid.T) {
				for i, k := range m {
					select {
					case <-k.lock.Changed():
						k.seen = k.lock.State()
					default: // so a missed signal shows as a stale state
					}
					require.Equal(t, k.level, k.seen.Level)
					if require.Equal(t, m.held(i), k.seen.Held); k.seen.Held {
						require.Equal(t, m.keep(i), k.seen.Keep)
					}
				}
				m = slices.DeleteFunc(m, func(k *ticket) bool { return k.level == None })
				require.Len(t, table.List(0), len(m))
			},
		})
		for _, k := range m {
			k.lock.Reduce(None)
		}
		require.Empty(t, table.queues)
		require.Empty(t, table.counts)
	})
}

func TestLimits(t *testing.T) {
	table := NewTable(1)
	for _, r := range []Request{{Level: None}, {Level: Write + 1}, {Level: Read, Label: strings.Repeat("x", MaxLabel+1)}} {
		_, err := table.Set(r)
		require.ErrorIs(t, err, syscall.EINVAL)
	}
	first, err := table.Set(Request{Node: 1, User: 1, Level: Read})
	require.NoError(t, err)
	_, err = table.Set(Request{Node: 2, User: 1, Level: Read})
	require.ErrorIs(t, err, syscall.ENOLCK)
	_, err = table.Set(Request{Node: 2, User: 2, Level: Read})
	require.NoError(t, err)
	first.Reduce(None)
	_, err = table.Set(Request{Node: 2, User: 1, Level: Read})
	require.NoError(t, err)
}
