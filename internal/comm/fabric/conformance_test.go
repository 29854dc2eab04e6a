package fabric_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"go.uber.org/goleak"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/transport"
)

// The conformance suite is what every kind of world must do. Its cases are in
// the conform_*_test.go files, and need at least two ranks.

func TestMain(m *testing.M) { transport.Main(m.Run) }

// runner runs a body on all ranks of a new world. Under MPI the test itself
// runs on every rank, so cases share no variables between ranks.
type runner func(body fabric.Body) error

type testCase struct {
	name string
	test func(t *testing.T, run runner)
}

// rankCase is a case that has to succeed on every rank.
func rankCase(name string, body func(ctx context.Context, t *testing.T, g *fabric.Group)) testCase {
	return testCase{name, func(t *testing.T, run runner) {
		err := run(func(ctx context.Context, g *fabric.Group) error {
			body(ctx, t, g)
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}}
}

func conform(t *testing.T, run runner) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	for _, c := range slices.Concat(messageCases, collectiveCases, serviceCases, memoryCases, failureCases) {
		t.Run(c.name, func(t *testing.T) { c.test(t, run) })
	}
}

func goroutines(n int) runner {
	return func(body fabric.Body) error { return fabric.Run(context.Background(), n, body) }
}

func simulated(hosts ...int) runner {
	return func(body fabric.Body) error { return fabric.RunSimulated(context.Background(), hosts, 8<<20, body) }
}

func TestConformance(t *testing.T) {
	for _, n := range []int{2, 7} {
		t.Run(fmt.Sprint(n, " goroutines"), func(t *testing.T) { conform(t, goroutines(n)) })
	}
	for _, hosts := range [][]int{{0, 0}, {0, 1, 0, 2, 1}} {
		t.Run(fmt.Sprint("simulated on hosts ", hosts), func(t *testing.T) { conform(t, simulated(hosts...)) })
	}
}

// large is the length of a message that is not buffered.
const large = 5*fabric.MaxInline + 3

var lengths = []int{0, 1, 300, 5000, fabric.MaxInline, fabric.MaxInline + 1, large, 1<<20 + 1}

// pattern returns n bytes that every rank can work out from the seed.
func pattern(seed, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(n)}).Read(b)
	return b
}

func neighbors(g *fabric.Group) (left, right int) {
	return (g.Rank() + g.Size() - 1) % g.Size(), (g.Rank() + 1) % g.Size()
}

func cancelled(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(ctx)
	cancel()
	return ctx
}
