package bench

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"slices"
	"time"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/transport"
)

// worker is one rank of a run.
type worker struct {
	Config
	comm  transport.Comm
	group *fabric.Group
	file  string

	// Of the pattern under way.
	etype chunkmap.Type
	files int
}

// epoch is a zero of time that the ranks in a process have in common.
var epoch = time.Now()

func (w *worker) goroutines() bool { return w.group.Endpoint().InProcess() }

// shareName gives every rank the name that rank 0 has claimed.
func (w *worker) shareName(ctx context.Context, name string) (string, error) {
	text, err := w.group.Bcast(ctx, 0, []byte(name))
	if err == nil && w.File == "" && !w.goroutines() {
		if _, err = os.Stat(filepath.Dir(string(text))); err != nil {
			err = fmt.Errorf("%w (the ranks share no temporary directory: pass --file on a shared file system)", err)
		}
	}
	return string(text), err
}

// oncePerProcess runs f while all the ranks stand still.
func (w *worker) oncePerProcess(ctx context.Context, f func()) error {
	if err := w.comm.Barrier(ctx); err != nil {
		return err
	}
	if w.comm.Rank() == 0 || !w.goroutines() {
		f()
	}
	return w.comm.Barrier(ctx)
}

// measure runs one pattern. Its result counts on rank 0.
func (w *worker) measure(ctx context.Context, p pattern) (Result, error) {
	s, err := w.plan(p)
	if err != nil {
		return Result{}, err
	}
	e := p.element(w.Element)
	if w.etype, err = e.datatype(); err != nil {
		return Result{}, err
	}
	w.files = p.files(w.Size)
	want, got := s.content(e), make([]byte, s.cells*int64(e))
	writes, reads := make([]float64, w.Reps), make([]float64, w.Reps)
	var model *Modelled
	for rep := range w.Reps {
		// In C, set-up leaves no garbage and types are freed off the clock.
		if err := w.oncePerProcess(ctx, runtime.GC); err != nil {
			return Result{}, err
		}
		if w.comm.Rank() == 0 {
			if err := remove(ctx, w.file, 0, w.files); err != nil {
				return Result{}, err
			}
		}
		if writes[rep], err = w.clock(ctx, "write", func() error { return w.transfer(ctx, &s, want, true) }); err != nil {
			return Result{}, err
		}
		if w.comm.Rank() == 0 {
			model = model.count(w.file, w.files, true)
		}
		blank(got)
		if reads[rep], err = w.clock(ctx, "read", func() error { return w.transfer(ctx, &s, got, false) }); err != nil {
			return Result{}, err
		}
		if w.comm.Rank() == 0 {
			model = model.count(w.file, w.files, false)
		}
		if i := e.firstDifference(got, want); i >= 0 {
			return Result{}, fmt.Errorf("wrong value read back, at element %d of the buffer", i)
		}
	}
	r := Result{
		Pattern: p.name, Ranks: w.comm.Size(), Bytes: int64(w.files) * s.total * int64(e), Write: median(writes), Read: median(reads),
		Element: int(e), Reps: w.Reps, Sync: w.Sync, Modelled: model,
	}
	r.PeakKiB, r.BuffersKiB, err = w.memory(ctx, s.footprint(e))
	for i := 0; i < w.files && err == nil && w.comm.Rank() == 0; i++ {
		err = checkFile(ctx, numbered(w.file, i), e, s.total)
	}
	return r, err
}

func (w *worker) plan(p pattern) (share, error) {
	rank, ranks, endpoint := w.comm.Rank(), w.comm.Size(), w.group.Endpoint()
	common := endpoint.Shared(w.group.Derive().ID(), ranks, func() any {
		common := &problem{size: w.Size, element: p.element(w.Element), ranks: ranks, buffered: true}
		common.local.first, common.local.count = rank, 1
		if w.goroutines() {
			common.local.first, common.local.count = 0, ranks
		}
		return common
	}).(*problem)
	s, err := p.plan(common, rank)
	if err != nil {
		return s, err
	}
	return s, checkMemory(s.footprint(common.element), common.local.count)
}

// clock times step between two barriers. Samples of a profile carry the phase.
func (w *worker) clock(ctx context.Context, phase string, step func() error) (float64, error) {
	pprof.SetGoroutineLabels(pprof.WithLabels(ctx, pprof.Labels("phase", phase)))
	defer pprof.SetGoroutineLabels(ctx)
	if err := w.comm.Barrier(ctx); err != nil {
		return 0, err
	}
	start := time.Since(epoch)
	if err := step(); err != nil {
		return 0, err
	}
	if err := w.comm.Barrier(ctx); err != nil {
		return 0, err
	}
	times := []time.Duration{start, time.Since(epoch)}
	if w.goroutines() {
		// A goroutine may run long after its barrier has opened, and so miss the
		// work of others. They share a clock: take the first to leave each barrier.
		if err := transport.Allreduce(ctx, w.comm, times, transport.Min); err != nil {
			return 0, err
		}
	}
	return max(times[1]-times[0], time.Nanosecond).Seconds(), nil
}

// memory returns the peak of the largest process, and the footprint of its ranks.
func (w *worker) memory(ctx context.Context, footprint int64) (peak, buffers int64, err error) {
	var mine int64
	if err := w.oncePerProcess(ctx, func() { mine = peakKiB() }); err != nil {
		return 0, 0, err
	}
	largest, own, op := []int64{mine}, []int64{footprint}, transport.Sum
	if err := transport.Allreduce(ctx, w.comm, largest, transport.Max); err != nil {
		return 0, 0, err
	}
	if !w.goroutines() {
		if op = transport.Max; mine != largest[0] {
			own[0] = 0
		}
	}
	err = transport.Allreduce(ctx, w.comm, own, op)
	return largest[0], own[0] >> 10, err
}

// median takes the upper of two middle values, as workloads.c does.
func median(v []float64) float64 {
	slices.Sort(v)
	return v[len(v)/2]
}
