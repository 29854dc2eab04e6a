package npy_test

import (
	"context"
	"fmt"
	"log"

	"gonum.org/v1/gonum/mat"

	"github.com/collio/collio/mpiio/npy"
	"github.com/collio/collio/transport"
)

// Four ranks write a 4×6 array, and each then reads its last row.
func Example() {
	err := transport.Run(context.Background(), 4, func(ctx context.Context, c transport.Comm) error {
		mine, err := npy.Block(c, []int{4, 6}, nil)
		if err != nil {
			return err
		}
		values := make([]int32, mine.Len())
		for i := range values {
			values[i] = int32(c.Rank())
		}
		if err := npy.Write(ctx, c, "mem://owners.npy", mine, values, nil); err != nil {
			return err
		}

		h, err := npy.ReadHeader(ctx, c, "mem://owners.npy", nil)
		if err != nil {
			return err
		}
		last := npy.Layout{Shape: h.Shape, Start: []int{h.Shape[0] - 1, 0}}
		row := make([]int32, last.Len())
		if err := npy.Read(ctx, c, "mem://owners.npy", last, row, nil); err != nil {
			return err
		}
		if c.Rank() == 0 {
			fmt.Println(h.Shape, row)
		}
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output: [4 6] [2 2 2 3 3 3]
}

// Two ranks hold alternate pairs of the columns of a matrix.
func ExampleWriteDense() {
	err := transport.Run(context.Background(), 2, func(ctx context.Context, c transport.Comm) error {
		mine, err := npy.BlockCyclic(c, []int{2, 7}, []int{2, 2}, []int{1, 2})
		if err != nil {
			return err
		}
		m := mat.NewDense(mine.Count[0], mine.Count[1], nil)
		m.Apply(func(i, j int, _ float64) float64 { return float64(10*(1+mine.Global(0, i)) + mine.Global(1, j)) }, m)
		if err := npy.WriteDense(ctx, c, "mem://matrix.npy", mine, m, nil); err != nil {
			return err
		}

		var whole mat.Dense
		if err := npy.ReadDense(ctx, c, "mem://matrix.npy", npy.Layout{Shape: mine.Shape}, &whole, nil); err != nil {
			return err
		}
		if c.Rank() == 1 {
			fmt.Printf("%v\n\n%v\n", mat.Formatted(m), mat.Formatted(&whole))
		}
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// ⎡12  13  16⎤
	// ⎣22  23  26⎦
	//
	// ⎡10  11  12  13  14  15  16⎤
	// ⎣20  21  22  23  24  25  26⎦
}
