package service_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/hsm/service"
	"github.com/collio/collio/storage"
)

// BenchmarkExtents has 8 writers interleave extents of 8 bytes, which is the worst
// case for the map, and then reads one extent at a time. The time of a read and the
// heap should not grow with the number of extents.
func BenchmarkExtents(b *testing.B) {
	const writers, perCall = 8, 1000
	for _, extents := range []int64{8_000, 4_000_000} {
		b.Run(fmt.Sprint(extents), func(b *testing.B) {
			s := hsmtest.Start(b, hsmtest.Options{Movers: 2})
			c, data := s.Client(), noise(1, 8*perCall)
			reader := openPath(b, c, "/f", striped(2, 1<<20))
			start := time.Now()
			var group errgroup.Group
			for w := range int64(writers) {
				f := openPath(b, c, "/f", striped(0, 0))
				group.Go(func() error {
					d := storage.IOD{Memory: [][]byte{data}, File: make([]storage.Extent, perCall)}
					for first := w; first < extents; first += writers * perCall {
						for i := range d.File {
							d.File[i] = storage.Extent{Offset: 8 * (first + int64(i)*writers), Length: 8}
						}
						if _, err := f.WriteList(background, d); err != nil {
							return err
						}
					}
					return nil
				})
			}
			require.NoError(b, group.Wait())
			require.NoError(b, reader.Sync(background))
			written := time.Since(start)

			rng := rand.New(rand.NewPCG(1, 1))
			for b.Loop() {
				if _, err := reader.At(background).ReadAt(data[:8], 8*rng.Int64N(extents)); err != nil {
					b.Fatal(err)
				}
			}
			var memory runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&memory)
			info, err := os.Stat(filepath.Join(s.Dir, service.MetadataFile))
			require.NoError(b, err)
			b.ReportMetric(float64(extents)/written.Seconds(), "written/s")
			b.ReportMetric(float64(info.Size())/float64(extents), "metadata-B/extent")
			b.ReportMetric(float64(memory.HeapAlloc)/(1<<20), "heap-MiB")
			b.ReportMetric(float64(memory.HeapSys)/(1<<20), "peak-heap-MiB")
		})
	}
}
