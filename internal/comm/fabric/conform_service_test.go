package fabric_test

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/comm/fabric"
)

// The first byte of a request to the test service.
const (
	askEcho    = iota // reply with the rest
	askRecord         // note the length of the rest
	askHistory        // reply with the lengths that this caller had noted
	askHold           // echo only after the caller's askRelease
	askRelease
	askWake // close woken
	askPanic
)

type testService struct {
	e       *fabric.Endpoint
	history map[int][]int
	held    map[int]fabric.Request
	woken   chan struct{}
	stops   int

	unfinished []fabric.ID
	finish     func() error
}

func init() {
	fabric.RegisterService(func(e *fabric.Endpoint) fabric.Service {
		return &testService{e: e, history: map[int][]int{}, held: map[int]fabric.Request{}, woken: make(chan struct{})}
	})
}

func serviceOf(g *fabric.Group) *testService { return g.Endpoint().Service().(*testService) }

func (s *testService) Handle(r fabric.Request) {
	switch rest := r.Body[1:]; r.Body[0] {
	case askEcho:
		r.Reply(rest)
		clear(rest) // Reply must have copied it
	case askRecord:
		s.history[r.From] = append(s.history[r.From], len(rest))
	case askHistory:
		r.Reply(fmt.Append(nil, s.history[r.From]))
	case askHold:
		s.held[r.From] = r
	case askRelease:
		held := s.held[r.From]
		s.e.Go(func() {
			held.Reply(held.Body[1:])
			r.Reply([]byte("released"))
		})
	case askWake:
		close(s.woken)
	case askPanic:
		panic("asked to")
	}
}

func (s *testService) Stop() { s.stops++ }

func (s *testService) Unfinished() []fabric.ID { return s.unfinished }

func (s *testService) Finish() error { return s.finish() }

func ask(what byte, rest []byte) []byte { return append([]byte{what}, rest...) }

var serviceCases = []testCase{
	rankCase("concurrent calls", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		var callers sync.WaitGroup
		for rank := range g.Size() {
			for _, n := range lengths[:7] {
				callers.Go(func() {
					got, err := g.Endpoint().Call(ctx, rank, ask(askEcho, pattern(rank, n)))
					assert.NoError(t, err)
					assert.True(t, bytes.Equal(pattern(rank, n), got), "%d bytes to rank %d", n, rank)
				})
			}
		}
		callers.Wait()
	}),

	rankCase("notices and calls keep their order", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		order := []int{1 << 20, 1, large, 0, fabric.MaxInline, 2}
		for _, n := range order {
			body := ask(askRecord, make([]byte, n))
			g.Endpoint().Notify(0, body)
			body[0] = askPanic // Notify must have copied it
		}
		got, err := g.Endpoint().Call(ctx, 0, ask(askHistory, nil))
		require.NoError(t, err)
		require.Equal(t, fmt.Sprint(order), string(got))
	}),

	rankCase("an abandoned call arrives, and its reply is dropped", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		_, right := neighbors(g)
		for _, n := range []int{5, large} {
			_, err := g.Endpoint().Call(cancelled(ctx), right, ask(askHold, pattern(0, n)))
			require.ErrorIs(t, err, context.Canceled)
			got, err := g.Endpoint().Call(ctx, right, ask(askRelease, nil))
			require.NoError(t, err)
			require.Equal(t, "released", string(got))
		}
	}),

	rankCase("servers answer while their clients are busy, and after they return", func(ctx context.Context, t *testing.T, g *fabric.Group) {
		if g.Rank() != 0 {
			<-serviceOf(g).woken
			return
		}
		e := g.Endpoint()
		time.Sleep(30 * time.Millisecond) // they go to sleep
		for rank := 1; rank < g.Size(); rank++ {
			for _, returned := range []bool{false, true} {
				require.Equal(t, returned, g.Left(rank))
				got, err := e.Call(ctx, rank, ask(askEcho, pattern(0, large)))
				require.NoError(t, err)
				require.True(t, bytes.Equal(pattern(0, large), got))
				if !returned {
					e.Notify(rank, ask(askWake, nil))
					require.Eventually(t, func() bool { return g.Left(rank) }, time.Minute, time.Millisecond)
				}
			}
		}
	}),

	{"the end of the world comes in order", func(t *testing.T, run runner) {
		var groups sync.Map
		var running atomic.Int32
		require.NoError(t, run(func(_ context.Context, g *fabric.Group) error {
			groups.Store(g, nil)
			e := g.Endpoint()
			_, right := neighbors(g)
			e.Notify(right, ask(askRecord, make([]byte, large)))
			running.Add(1)
			e.Go(func() {
				defer running.Add(-1)
				<-e.Context().Done()
				assert.ErrorIs(t, context.Cause(e.Context()), fabric.ErrEnded)
				time.Sleep(time.Millisecond)
				assert.Zero(t, serviceOf(g).stops)
			})
			return nil
		}))
		require.Zero(t, running.Load())
		for key := range groups.Range {
			g := key.(*fabric.Group)
			left, right := neighbors(g)
			require.Equal(t, map[int][]int{left: {large}}, serviceOf(g).history, "a last notice is still handled")
			require.Equal(t, 1, serviceOf(g).stops)

			require.ErrorIs(t, g.Barrier(context.Background()), fabric.ErrEnded)
			_, err := g.StartSend(right, 0, make([]byte, large)).Wait(context.Background())
			require.ErrorIs(t, err, fabric.ErrEnded)
			g.Endpoint().Notify(right, ask(askPanic, nil))
		}
	}},
}
