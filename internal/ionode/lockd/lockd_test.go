package lockd

import (
	"context"
	"math"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/collio/collio/storage"
)

// The tests use the real locks of the file system, under synctest's clock.

const shared, exclusive = false, true

// node opens path as a new node would.
func node(t *testing.T, path string) Handle {
	return handle(t, NewTable(DefaultRetry), path, os.O_RDWR)
}

func handle(t *testing.T, table *Table, path string, access int) Handle {
	f, err := os.OpenFile(path, access|os.O_CREATE, 0o600)
	require.NoError(t, err)
	info, err := f.Stat()
	require.NoError(t, err)
	t.Cleanup(func() {
		f.Close()
		require.Empty(t, table.files, "something is still locked")
	})
	return table.Handle(f, info)
}

func inBubble(t *testing.T, test func(t *testing.T, path string)) {
	synctest.Test(t, func(t *testing.T) { test(t, filepath.Join(t.TempDir(), "a")) })
}

// attempt is a call to Lock on its own goroutine.
type attempt struct {
	t      *testing.T
	cancel context.CancelFunc
	done   chan struct{}
	unlock func() error
	err    error
}

func ask(t *testing.T, h Handle, lo, hi int64, exclusive bool) *attempt {
	ctx, cancel := context.WithCancel(t.Context())
	a := &attempt{t: t, cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(a.done)
		a.unlock, a.err = h.Lock(ctx, storage.Extent{Offset: lo, Length: hi - lo}, exclusive)
	}()
	synctest.Wait()
	return a
}

func (a *attempt) held() bool {
	synctest.Wait()
	select {
	case <-a.done:
		require.NoError(a.t, a.err)
		return true
	default:
		return false
	}
}

func (a *attempt) end() {
	a.cancel()
	if <-a.done; a.err == nil {
		require.NoError(a.t, a.unlock())
	}
}

func TestHandOverSavesCallsToTheFileSystem(t *testing.T) {
	const locks = 64
	inBubble(t, func(t *testing.T, path string) {
		apart, queued := node(t, path), node(t, path)
		for range locks {
			ask(t, apart, 0, 100, exclusive).end()
		}
		require.Equal(t, Stats{Grants: locks, Calls: 3 * locks}, apart.table.Stats(), "a look for claims, a lock and an unlock each")

		var queue []*attempt
		for range locks {
			queue = append(queue, ask(t, queued, 0, 100, exclusive))
		}
		for i, a := range queue {
			require.True(t, a.held())
			require.False(t, slices.ContainsFunc(queue[i+1:], (*attempt).held), "waiters are served in turn")
			a.end()
		}
		const looks = (locks - 1) / (MaxHandOvers + 1)
		require.Equal(t, Stats{Grants: locks, HandOvers: locks - 1, Calls: 3 + looks}, queued.table.Stats())
	})
}

func TestOnlyWhatNobodyNeedsIsUnlocked(t *testing.T) {
	inBubble(t, func(t *testing.T, path string) {
		here, there := node(t, path), node(t, path)
		whole := ask(t, here, 0, 30, exclusive)
		middle := ask(t, here, 10, 20, exclusive)
		low, inside, high := ask(t, there, 0, 10, exclusive), ask(t, there, 19, 20, shared), ask(t, there, 20, 30, exclusive)
		whole.end()
		time.Sleep(time.Second)
		require.Equal(t, []bool{true, true, false, true}, []bool{middle.held(), low.held(), inside.held(), high.held()})
		require.EqualValues(t, 1, here.table.Stats().HandOvers)
		for _, a := range []*attempt{middle, low, inside, high} {
			a.end()
		}
	})
}

func TestAReaderFirstAndThenAWriter(t *testing.T) {
	inBubble(t, func(t *testing.T, path string) {
		writer := node(t, path)
		read := ask(t, handle(t, writer.table, path, os.O_RDONLY), 0, 10, shared)
		apart, over := ask(t, writer, 10, 20, exclusive), ask(t, writer, 0, 10, exclusive)
		require.Equal(t, []bool{true, true, false}, []bool{read.held(), apart.held(), over.held()})
		read.end()
		require.True(t, over.held())
		apart.end()
		over.end()
	})
}

func TestTheEndsOfTheOffsets(t *testing.T) {
	inBubble(t, func(t *testing.T, path string) {
		here, there := node(t, path), node(t, path)
		all := ask(t, here, 0, math.MaxInt64, exclusive)
		last, empty := ask(t, there, math.MaxInt64-1, math.MaxInt64, exclusive), ask(t, there, 5, 5, exclusive)
		time.Sleep(time.Second)
		require.Equal(t, []bool{true, false, true}, []bool{all.held(), last.held(), empty.held()})
		all.end()
		time.Sleep(time.Second)
		require.True(t, last.held())
		last.end()
		empty.end()
	})
}

// TestNobodyStarves keeps a range locked without a break, and counts the locks
// that are granted ahead of one more request.
func TestNobodyStarves(t *testing.T) {
	type hog struct {
		node      int
		lo, hi    int64
		exclusive bool
	}
	for name, hogs := range map[string][]hog{
		"hand-overs in another node": {{1, 0, 20, exclusive}, {1, 0, 20, exclusive}, {1, 0, 20, exclusive}},
		"one client that relocks":    {{1, 0, 20, exclusive}},
		"readers in this node":       {{0, 0, 20, shared}, {0, 0, 20, shared}, {0, 0, 20, shared}},
		"readers in another node":    {{1, 0, 20, shared}, {1, 0, 20, shared}, {1, 0, 20, shared}},
		"readers in several nodes":   {{1, 0, 20, shared}, {2, 0, 20, shared}, {3, 0, 20, shared}},
		"narrow and contended locks": {{1, 0, 10, exclusive}, {2, 0, 10, exclusive}, {3, 10, 20, exclusive}, {4, 10, 20, exclusive}},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, path string) {
				const hold, enough = 3 * time.Millisecond, 20 * MaxHandOvers
				nodes := []Handle{node(t, path), node(t, path), node(t, path), node(t, path), node(t, path)}
				ctx, stop := context.WithCancel(t.Context())
				var group sync.WaitGroup
				defer group.Wait()
				defer stop()
				var grants atomic.Int64
				for _, h := range hogs {
					group.Go(func() {
						for ctx.Err() == nil {
							if unlock, err := nodes[h.node].Lock(ctx, storage.Extent{Offset: h.lo, Length: h.hi - h.lo}, h.exclusive); err == nil {
								grants.Add(1)
								time.Sleep(hold)
								if err := unlock(); err != nil {
									t.Error(err)
								}
							}
						}
					})
					time.Sleep(hold / 4)
				}
				for range 10 {
					time.Sleep(10 * hold)
					before := grants.Load()
					a := ask(t, nodes[0], 0, 20, exclusive)
					for !a.held() && grants.Load()-before < enough {
						time.Sleep(hold)
					}
					served := a.held()
					a.end()
					require.True(t, served, "%d others were served first", enough)
				}
			})
		})
	}
}

// TestRandomRequests checks, after each step, that no two locks conflict, that
// nobody waits without a reason, and that the file system holds just what it should.
func TestRandomRequests(t *testing.T) {
	type step struct {
		node, end int
		lo, hi    int64
		exclusive bool
	}
	const size = 8
	steps := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) step {
		lo := rapid.Int64Range(0, size-1).Draw(t, "lo")
		return step{
			node: rapid.IntRange(0, 2).Draw(t, "node"), end: rapid.IntRange(-6, 5).Draw(t, "end"),
			lo: lo, hi: rapid.Int64Range(lo+1, size).Draw(t, "hi"), exclusive: rapid.Bool().Draw(t, "exclusive"),
		}
	}), 30, 30)
	conflict := func(a, b step) bool { return a.lo < b.hi && b.lo < a.hi && (a.exclusive || b.exclusive) }
	for seed := range 40 {
		inBubble(t, func(t *testing.T, path string) {
			nodes := []Handle{node(t, path), node(t, path), node(t, path)}
			probe := system{calls: new(atomic.Int64), fds: [modes]int{writing: int(node(t, path).os.Fd())}}
			var live []step
			var attempts []*attempt
			defer func() {
				for _, a := range attempts {
					a.end()
				}
				_, found, err := probe.obstacle(writing, span{0, math.MaxInt64})
				require.True(t, err == nil && !found, "seed %d: a lock or a claim is left", seed)
			}()
			for _, s := range steps.Example(seed) {
				if s.end >= 0 && s.end < len(live) {
					attempts[s.end].end()
					live, attempts = slices.Delete(live, s.end, s.end+1), slices.Delete(attempts, s.end, s.end+1)
				} else {
					live, attempts = append(live, s), append(attempts, ask(t, nodes[s.node], s.lo, s.hi, s.exclusive))
				}
				time.Sleep(8 * DefaultRetry)

				var held []step
				for i, a := range attempts {
					if a.held() {
						require.False(t, slices.ContainsFunc(held, func(h step) bool { return conflict(h, live[i]) }), "seed %d", seed)
						held = append(held, live[i])
						continue
					}
					others := slices.Delete(slices.Clone(live), i, i+1)
					require.True(t, slices.ContainsFunc(others, func(o step) bool { return conflict(o, live[i]) }), "seed %d: a needless wait", seed)
				}
				require.Equal(t, len(live) > 0, len(held) > 0, "seed %d: deadlock", seed)
				for b := range int64(size) {
					_, found, err := probe.obstacle(writing, span{b, b + 1})
					require.NoError(t, err)
					require.Equal(t, slices.ContainsFunc(held, func(h step) bool { return h.lo <= b && b < h.hi }), found, "seed %d, byte %d", seed, b)
				}
			}
		})
	}
}
