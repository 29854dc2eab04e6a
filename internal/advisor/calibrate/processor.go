package calibrate

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/engine/listio"
	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/internal/layout/datatype"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// measureProcessor times Collio's own work, with no storage under it.
func measureProcessor(ctx context.Context) (p cost.Processor, err error) {
	const long, short, runs = 2 * kib, 8, 1 << 16
	p.Cores = runtime.GOMAXPROCS(0)
	data := make([]byte, maxFile)
	rand.Read(data) // untouched pages would all be one, and in the cache

	rows, errRows := chunkmap.Vector(maxFile/long, long, 2*long, chunkmap.Byte)
	cells, errCells := chunkmap.Vector(runs, short, 3*short, chunkmap.Byte)
	lengths, offsets := make([]int, runs), make([]int64, runs)
	for i := 1; i < runs; i++ {
		lengths[i] = short * (1 + int(data[i]%8))
		offsets[i] = offsets[i-1] + int64(lengths[i-1]+short*(1+int(data[i]>>5)))
	}
	var list chunkmap.Type
	p.Build = typical(func() { list, err = chunkmap.HIndexed(lengths, offsets, chunkmap.Byte) }) / runs
	if err = cmp.Or(errRows, errCells, err); err != nil {
		return p, err
	}
	p.Byte = timeStaging(rows, data, cost.CachedStage) / float64(rows.Size())
	p.Spill = max(timeStaging(rows, data, maxFile)/float64(rows.Size())-p.Byte, 0)
	// A new buffer may have pages that the heap still holds, which cost next to nothing,
	// or pages from the system. Nothing tells which, and half is the least wrong.
	fresh, errFresh := timeFirstUse(maxFile / 2)
	p.Fresh = fresh / (maxFile / 2) / 2
	p.Run = max(timeStaging(cells, data, cost.CachedStage)-p.Byte*float64(cells.Size()), 0) / runs
	p.Listed = max(timeStaging(list, data, cost.CachedStage)-p.Byte*float64(list.Size()), 0) / runs

	const ranks, calls = 4, 200
	setup, errSetup := timeMeetings(ctx, ranks, 0)
	whole, errWhole := timeMeetings(ctx, ranks, calls)
	p.Setup, p.Meeting = setup/ranks, max(whole-setup, 0)/ranks/calls
	return p, cmp.Or(errFresh, errSetup, errWhole)
}

// typical returns the median time of some runs of step.
func typical(step func()) float64 {
	times := make([]float64, 5)
	for i := range times {
		began := time.Now()
		step()
		times[i] = time.Since(began).Seconds()
	}
	return median(times)
}

// timeFirstUse times the first use of memory that comes from the system.
func timeFirstUse(size int) (seconds float64, err error) {
	times := make([]float64, 5)
	for i := range times {
		buffer, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
		if err != nil {
			return 0, fmt.Errorf("cannot get %d bytes of memory to time: %w", size, err)
		}
		began := time.Now()
		for at := 0; at < size; at += 4 * kib {
			buffer[at] = 1
		}
		times[i] = time.Since(began).Seconds()
		if err := unix.Munmap(buffer); err != nil {
			return 0, err
		}
	}
	return median(times), nil
}

// timeStaging times the copying of one item of a file type into stages.
func timeStaging(t chunkmap.Type, data []byte, stageSize int64) float64 {
	share := listio.Share{File: datatype.Handle(t).Def().Span(0, 0, t.Size()), Memory: chunk.Contiguous(0, t.Size()), Buffer: data}
	w := listio.NewWorkspace()
	defer w.Release()
	return typical(func() {
		for lo := int64(0); lo < t.Extent(); lo += stageSize {
			part, stage := share.Within(lo, lo+stageSize), w.Stage(lo, lo+stageSize, min(share.File.Grain(), 64))
			stage.Mark(part.File)
			part.Put(stage.Image, stage.Origin)
		}
	})
}

// timeMeetings times an open, a view, some collective calls that move nothing, and a close.
func timeMeetings(ctx context.Context, ranks, calls int) (seconds float64, err error) {
	name := "mem://collio-calibrate-" + rand.Text()
	err = fabric.Run(ctx, ranks, func(ctx context.Context, g *fabric.Group) (err error) {
		own := typical(func() { err = cmp.Or(err, meet(ctx, transport.Comm(fabric.HandleOf(g)), name, calls)) })
		if g.Rank() == 0 {
			seconds = own
		}
		return err
	})
	return seconds, err
}

func meet(ctx context.Context, c transport.Comm, name string, calls int) error {
	f, err := mpiio.Open(ctx, c, name, mpiio.Create|mpiio.WriteOnly|mpiio.DeleteOnClose, mpiio.Hints{"collio_advise": "disable"})
	if err != nil {
		return err
	}
	err = f.SetView(ctx, mpiio.View{Etype: chunkmap.Byte})
	for i := 0; i < calls && err == nil; i++ {
		_, err = f.WriteAtAll(ctx, 0, mpiio.Buffer{})
	}
	return cmp.Or(err, f.Close(ctx))
}
