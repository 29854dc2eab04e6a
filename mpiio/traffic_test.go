package mpiio_test

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// BenchmarkTraffic counts what one collective write sends between simulated
// hosts, each of which holds 16 MiB. The ranks have 1 KiB pieces in turn, so
// every host has data for every aggregator in every round.
func BenchmarkTraffic(b *testing.B) {
	for _, c := range []struct{ hosts, each int }{{2, 2}, {2, 16}, {4, 2}, {4, 16}, {8, 16}} {
		b.Run(fmt.Sprintf("%dx%d", c.hosts, c.each), func(b *testing.B) {
			hosts := make([]int, c.hosts*c.each)
			for rank := range hosts {
				hosts[rank] = rank / c.each
			}
			name, data := b.TempDir()+"/data", mpiio.Slice(make([]byte, 16<<20/c.each))
			var messages, bytes atomic.Int64
			for b.Loop() {
				require.NoError(b, fabric.RunSimulated(context.Background(), hosts, 80<<20, func(_ context.Context, g *fabric.Group) error {
					ctx, comm := context.Background(), transport.Comm(fabric.HandleOf(g))
					f, err := mpiio.Open(ctx, comm, name, mpiio.Create|mpiio.WriteOnly, nil)
					if err != nil {
						return err
					}
					if err = setDealtView(ctx, comm, f, 1024); err == nil {
						m0, b0 := g.Endpoint().Counters()
						_, err = f.WriteAll(ctx, data)
						m1, b1 := g.Endpoint().Counters()
						messages.Add(m1 - m0)
						bytes.Add(b1 - b0)
					}
					return errors.Join(err, f.Close(ctx))
				}))
			}
			b.ReportMetric(float64(messages.Load())/float64(b.N*len(hosts)), "messages/rank")
			b.ReportMetric(float64(bytes.Load())/float64(b.N*len(hosts))/1024, "KiB/rank")
		})
	}
}
