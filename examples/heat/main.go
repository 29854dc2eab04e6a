// Heat spreads heat over a plate on several ranks, checkpoints half way to a .npy
// file, and restarts from it on a different number of ranks. It checks that the
// restarted run ends exactly as the unbroken one does, and draws the result.
//
//	go run ./examples/heat
//	go build -tags mpi -o build/heat ./examples/heat && mpirun -n 4 build/heat
package main

import (
	"context"
	"flag"
	"fmt"
	"math"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/collio/collio/mpiio/npy"
	"github.com/collio/collio/transport"
)

// experiment is what the flags choose.
type experiment struct {
	size, steps int
	dir         string
}

func main() {
	var e experiment
	ranks := flag.Int("ranks", 4, "number of goroutine ranks; under mpirun, its -n decides")
	flag.IntVar(&e.size, "size", 480, "cells along each side of the plate")
	flag.IntVar(&e.steps, "steps", 1000, "time steps")
	flag.StringVar(&e.dir, "out", filepath.Join("examples", "heat", "out"), "folder for the output")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := transport.Run(ctx, *ranks, e.run)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "heat:", err)
		os.Exit(1)
	}
}

func (e experiment) run(ctx context.Context, world transport.Comm) error {
	if e.size < world.Size() || e.steps < 0 {
		return fmt.Errorf("-size must be at least the number of ranks, %d, and -steps at least 0", world.Size())
	}
	if err := os.MkdirAll(e.dir, 0o777); err != nil {
		return err
	}
	if err := e.unbroken(ctx, world); err != nil {
		return err
	}
	// The last rank, unless it is the only one, sits out the restart.
	color := 0
	if world.Rank() > 0 && world.Rank() == world.Size()-1 {
		color = transport.NoRank
	}
	fewer, err := world.Split(ctx, color, world.Rank())
	if err != nil || color == transport.NoRank {
		return err
	}
	if err := e.restart(ctx, fewer); err != nil {
		return err
	}
	alone, err := fewer.Split(ctx, fewer.Rank(), 0)
	if err != nil || fewer.Rank() > 0 {
		return err
	}
	return e.compare(ctx, alone)
}

// unbroken runs from the start to the end, and leaves a checkpoint half way.
func (e experiment) unbroken(ctx context.Context, c transport.Comm) error {
	p, err := newPlate(c, e.size)
	if err != nil {
		return err
	}
	p.ignite()
	if err := e.advanceAndSave(ctx, p, 0, e.steps/2, "checkpoint.npy"); err != nil {
		return err
	}
	return e.advanceAndSave(ctx, p, e.steps/2, e.steps, "unbroken.npy")
}

// restart runs from the checkpoint to the end.
func (e experiment) restart(ctx context.Context, c transport.Comm) error {
	p, err := newPlate(c, e.size)
	if err != nil {
		return err
	}
	if err := npy.Read(ctx, c, e.path("checkpoint.npy"), p.layout, p.cells, nil); err != nil {
		return err
	}
	return e.advanceAndSave(ctx, p, e.steps/2, e.steps, "restarted.npy")
}

func (e experiment) advanceAndSave(ctx context.Context, p *plate, from, to int, file string) error {
	for range to - from {
		if err := p.step(ctx); err != nil {
			return err
		}
	}
	// One collective call: each rank gives its strip, and the halo is left out.
	if err := npy.Write(ctx, p.comm, e.path(file), p.layout, p.cells, nil); err != nil {
		return err
	}
	if p.comm.Rank() == 0 {
		fmt.Printf("steps %d to %d on %d ranks: wrote %s\n", from, to, p.comm.Size(), e.path(file))
	}
	return nil
}

// compare reads both results whole, on one rank, and draws one.
func (e experiment) compare(ctx context.Context, c transport.Comm) error {
	whole := npy.Layout{Shape: []int{e.size, e.size}}
	want, got := make([]float64, whole.Len()), make([]float64, whole.Len())
	if err := npy.Read(ctx, c, e.path("unbroken.npy"), whole, want, nil); err != nil {
		return err
	}
	if err := npy.Read(ctx, c, e.path("restarted.npy"), whole, got, nil); err != nil {
		return err
	}
	for i := range want {
		if math.Float64bits(got[i]) != math.Float64bits(want[i]) {
			return fmt.Errorf("cell (%d, %d) is %v after the restart, and %v without it", i/e.size, i%e.size, got[i], want[i])
		}
	}
	fmt.Println("the restarted run equals the unbroken run, bit for bit")
	if err := draw(e.path("heat.png"), got, e.size); err != nil {
		return err
	}
	fmt.Println("drew", e.path("heat.png"))
	return nil
}

func (e experiment) path(file string) string { return filepath.Join(e.dir, file) }
