package main

import (
	"context"
	"math"

	"github.com/collio/collio/mpiio/npy"
	"github.com/collio/collio/transport"
)

// diffusion is αΔt/Δx². The scheme is stable up to 1/4.
const diffusion = 0.2

// plate is one rank's strip of rows, inside a halo one cell wide. The halo holds
// the neighbours' edge rows, and stays at 0 along the cold rim of the plate.
type plate struct {
	comm        transport.Comm
	layout      npy.Layout
	rows, cols  int
	cells, next []float64
}

func newPlate(c transport.Comm, size int) (*plate, error) {
	l, err := npy.Block(c, []int{size, size}, []int{c.Size(), 1})
	if err != nil {
		return nil, err
	}
	l = l.WithHalo(1)
	return &plate{
		comm: c, layout: l, rows: l.Count[0], cols: l.Count[1],
		cells: make([]float64, l.Len()), next: make([]float64, l.Len()),
	}, nil
}

// row returns row i of cells, with its halo. Rows 0 and p.rows+1 are all halo.
func (p *plate) row(cells []float64, i int) []float64 {
	return cells[i*(p.cols+2):][:p.cols+2]
}

// ignite heats a ring, and a disc inside it.
func (p *plate) ignite() {
	for i := range p.rows {
		for j := range p.cols {
			y, x := float64(p.layout.Global(0, i))/float64(p.cols), float64(j)/float64(p.cols)
			if math.Abs(math.Hypot(x-0.5, y-0.5)-0.33) < 0.03 || math.Hypot(x-0.6, y-0.42) < 0.08 {
				p.row(p.cells, i+1)[j+1] = 1
			}
		}
	}
}

// step advances the plate by one time step of the five-point stencil.
func (p *plate) step(ctx context.Context) error {
	if err := p.exchange(ctx); err != nil {
		return err
	}
	for i := 1; i <= p.rows; i++ {
		above, here, below, out := p.row(p.cells, i-1), p.row(p.cells, i), p.row(p.cells, i+1), p.row(p.next, i)
		for j := 1; j <= p.cols; j++ {
			out[j] = here[j] + diffusion*(above[j]+below[j]+here[j-1]+here[j+1]-4*here[j])
		}
	}
	p.cells, p.next = p.next, p.cells
	return nil
}

// exchange fills the halo with the neighbours' edge rows.
func (p *plate) exchange(ctx context.Context) error {
	up, down := p.comm.Rank()-1, p.comm.Rank()+1
	if up < 0 {
		up = transport.NoRank
	}
	if down == p.comm.Size() {
		down = transport.NoRank
	}
	if _, err := transport.SendRecv(ctx, p.comm, up, 0, p.row(p.cells, 1), down, 0, p.row(p.cells, p.rows+1)); err != nil {
		return err
	}
	_, err := transport.SendRecv(ctx, p.comm, down, 0, p.row(p.cells, p.rows), up, 0, p.row(p.cells, 0))
	return err
}
