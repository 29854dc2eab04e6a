package mpiio_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// Four ranks each write one column of a 2×4 array, and one reads it whole.
func Example() {
	ctx := context.Background()
	err := transport.Run(ctx, 4, func(ctx context.Context, c transport.Comm) error {
		column, err := chunkmap.Subarray([]int{2, 4}, []int{2, 1}, []int{0, c.Rank()}, chunkmap.RowMajor, chunkmap.Float64)
		if err != nil {
			return err
		}
		f, err := mpiio.Open(ctx, c, "mem://field", mpiio.Create|mpiio.WriteOnly, nil)
		if err != nil {
			return err
		}
		if err = f.SetView(ctx, mpiio.View{Etype: chunkmap.Float64, Filetype: column}); err == nil {
			_, err = f.WriteAll(ctx, mpiio.Slice([]float64{float64(c.Rank()), float64(10 + c.Rank())}))
		}
		return errors.Join(err, f.Close(ctx))
	})
	fmt.Println(err)

	err = transport.Run(ctx, 1, func(ctx context.Context, c transport.Comm) error {
		f, err := mpiio.Open(ctx, c, "mem://field", mpiio.ReadOnly|mpiio.DeleteOnClose, nil)
		if err != nil {
			return err
		}
		values := make([]float64, 8)
		n, err := f.Read(ctx, mpiio.Slice(values))
		fmt.Println(n, values)
		return errors.Join(err, f.Close(ctx))
	})
	fmt.Println(err)
	// Output:
	// <nil>
	// 64 [0 1 2 3 10 11 12 13]
	// <nil>
}
