package mpiio_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// onNewFile runs body on ranks that have a new file open.
func onNewFile(tb testing.TB, ranks int, hints mpiio.Hints, body func(context.Context, transport.Comm, *mpiio.File) error) {
	name := filepath.Join(tb.TempDir(), "data")
	defer os.Remove(name)
	require.NoError(tb, transport.Run(context.Background(), ranks, func(ctx context.Context, c transport.Comm) error {
		f, err := mpiio.Open(ctx, c, name, mpiio.Create|mpiio.ReadWrite, hints)
		if err != nil {
			return err
		}
		return errors.Join(body(ctx, c, f), f.Close(ctx))
	}))
}

func filledBytes(n int) []byte { return slices.Repeat([]byte{1}, n) }

// setDealtView gives each rank every Size()-th piece of the file.
func setDealtView(ctx context.Context, c transport.Comm, f *mpiio.File, piece int) error {
	t, err := chunkmap.Subarray([]int{piece * c.Size()}, []int{piece}, []int{piece * c.Rank()}, chunkmap.RowMajor, chunkmap.Byte)
	if err != nil {
		return err
	}
	return f.SetView(ctx, mpiio.View{Filetype: t})
}

func median(times []time.Duration) float64 {
	slices.Sort(times)
	return float64(times[len(times)/2]) / float64(time.Millisecond)
}

var computed atomic.Uint64

// compute keeps a core busy for a fixed amount of work.
func compute(steps int) {
	x := uint64(1)
	for range steps {
		x = x*6364136223846793005 + 1442695040888963407
	}
	computed.Store(x)
}

// A 1 GiB write is hidden as far as starting it, computing and waiting takes
// no longer than the computing alone.
func BenchmarkNonblockingWriteIsHidden(b *testing.B) {
	raw := filledBytes(1 << 30)
	data := mpiio.Slice(raw)
	timed := func(body func(context.Context, *mpiio.File) error) (took time.Duration) {
		onNewFile(b, 1, nil, func(ctx context.Context, _ transport.Comm, f *mpiio.File) error {
			start := time.Now()
			defer func() { took = time.Since(start) }()
			return body(ctx, f)
		})
		return took
	}
	const probe = 1e8
	step := timed(func(context.Context, *mpiio.File) error { compute(probe); return nil })
	blocking := func(ctx context.Context, f *mpiio.File) error {
		_, err := f.WriteAll(ctx, data)
		return err
	}
	// The first writes wait for fresh pages, and would make the computing so long
	// that its noise hid the result.
	steps := int(4 * probe * float64(min(timed(blocking), timed(blocking), timed(blocking))) / float64(step)) // four writes' worth
	var write, alone, both, waits, control []time.Duration
	cases := []struct {
		times *[]time.Duration
		body  func(context.Context, *mpiio.File) error
	}{
		{&write, blocking},
		{&alone, func(context.Context, *mpiio.File) error { compute(steps); return nil }},
		{&both, func(ctx context.Context, f *mpiio.File) error {
			request := f.StartWriteAll(ctx, data)
			compute(steps)
			start := time.Now()
			_, err := request.Wait(ctx)
			waits = append(waits, time.Since(start))
			return err
		}},
		// The control is a plain write on a goroutine, which shows how much the
		// machine itself slows one core while the other writes.
		{&control, func(_ context.Context, f *mpiio.File) error {
			plain, err := os.OpenFile(f.Name(), os.O_WRONLY, 0)
			if err != nil {
				return err
			}
			done := make(chan error)
			go func() {
				_, err := plain.Write(raw)
				done <- errors.Join(err, plain.Close())
			}()
			compute(steps)
			return <-done
		}},
	}
	// Each case leaves the kernel some cleaning up to do during the next, so their order varies.
	for random := rand.New(rand.NewPCG(1, 2)); b.Loop(); {
		for _, i := range random.Perm(len(cases)) {
			*cases[i].times = append(*cases[i].times, timed(cases[i].body))
		}
	}
	b.ReportMetric(median(control), "control-ms")
	b.ReportMetric(median(write), "write-ms")
	b.ReportMetric(median(alone), "compute-ms")
	b.ReportMetric(median(both), "both-ms")
	b.ReportMetric(median(waits), "wait-ms")
	b.ReportMetric(100*(1-(median(both)-median(alone))/median(write)), "%hidden")
}

// 16 ranks write 64 MiB in 64 KiB pieces, and rank 0 comes 500 ms late.
func BenchmarkOneLateRank(b *testing.B) {
	data := mpiio.Slice(filledBytes(4 << 20))
	for _, policy := range []string{"wait_all", "eager"} {
		b.Run(policy, func(b *testing.B) {
			var punctual, late []time.Duration
			for b.Loop() {
				took := make([]time.Duration, 16)
				onNewFile(b, 16, mpiio.Hints{"collio_dispatch": policy}, func(ctx context.Context, c transport.Comm, f *mpiio.File) error {
					if err := setDealtView(ctx, c, f, 64<<10); err != nil {
						return err
					}
					if c.Rank() == 0 {
						time.Sleep(500 * time.Millisecond)
					}
					start := time.Now()
					_, err := f.WriteAll(ctx, data)
					took[c.Rank()] = time.Since(start)
					return err
				})
				punctual, late = append(punctual, slices.Max(took[1:])), append(late, took[0])
			}
			b.ReportMetric(median(punctual), "punctual-ms")
			b.ReportMetric(median(late), "late-ms")
		})
	}
}

// A buffer type with one 16-byte gap in 32 MiB should cost what none does. The two
// take turns on one file, or the first would pay for the page cache's new pages.
func BenchmarkBufferWithOneGap(b *testing.B) {
	const half = 16 << 20
	data := filledBytes(2*half + 16)
	var (
		buffers [2]mpiio.Buffer
		times   [2][]time.Duration
	)
	for i, gap := range []int64{0, 16} {
		t, err := chunkmap.HVector(2, half, half+gap, chunkmap.Byte)
		require.NoError(b, err)
		buffers[i] = mpiio.Typed(data, 1, t)
	}
	onNewFile(b, 1, nil, func(ctx context.Context, _ transport.Comm, f *mpiio.File) error {
		for b.Loop() {
			for i, buffer := range buffers {
				began := time.Now()
				if _, err := f.WriteAtAll(ctx, 0, buffer); err != nil {
					return err
				}
				times[i] = append(times[i], time.Since(began))
			}
		}
		return nil
	})
	b.ReportMetric(median(times[0]), "none-ms")
	b.ReportMetric(median(times[1]), "one-ms")
}

// One rank writes and reads every other 64 bytes, with and without sieving.
func BenchmarkIndependentStrided(b *testing.B) {
	data := mpiio.Slice(filledBytes(8 << 20))
	t, err := chunkmap.Vector(8<<20/64, 64, 128, chunkmap.Byte)
	require.NoError(b, err)
	for _, sieving := range []string{"automatic", "disable"} {
		b.Run(sieving, func(b *testing.B) {
			b.SetBytes(2 * 8 << 20)
			onNewFile(b, 1, mpiio.Hints{"romio_ds_read": sieving, "romio_ds_write": sieving}, func(ctx context.Context, _ transport.Comm, f *mpiio.File) error {
				err := f.SetView(ctx, mpiio.View{Filetype: t})
				for err == nil && b.Loop() {
					if _, err = f.WriteAt(ctx, 0, data); err == nil {
						_, err = f.ReadAt(ctx, 0, data)
					}
				}
				return err
			})
		})
	}
}

// One rank writes every other 64 bytes, alone and while a second handle has the
// file open for writing and does nothing.
func BenchmarkBesideIdleHandle(b *testing.B) {
	data := mpiio.Slice(filledBytes(4 << 20))
	t, err := chunkmap.Vector(4<<20/64, 64, 128, chunkmap.Byte)
	require.NoError(b, err)
	var alone, beside []time.Duration
	onNewFile(b, 1, nil, func(ctx context.Context, c transport.Comm, f *mpiio.File) error {
		write := func(times *[]time.Duration) error {
			start := time.Now()
			_, err := f.WriteAt(ctx, 0, data)
			*times = append(*times, time.Since(start))
			return err
		}
		err := f.SetView(ctx, mpiio.View{Filetype: t})
		for err == nil && b.Loop() {
			if err := write(&alone); err != nil {
				return err
			}
			var idle *mpiio.File
			if idle, err = mpiio.Open(ctx, c, f.Name(), mpiio.ReadWrite, nil); err == nil {
				err = errors.Join(write(&beside), idle.Close(ctx))
			}
		}
		return err
	})
	b.ReportMetric(median(alone), "alone-ms")
	b.ReportMetric(median(beside), "beside-ms")
}
