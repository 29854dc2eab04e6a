package transport_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/collio/collio/transport"
)

// Each rank passes its number round a ring, and all add up what they got.
func Example() {
	err := transport.Run(context.Background(), 4, func(ctx context.Context, c transport.Comm) error {
		right, left := (c.Rank()+1)%c.Size(), (c.Rank()+c.Size()-1)%c.Size()
		got := make([]int, 1)
		if _, err := transport.SendRecv(ctx, c, right, 0, []int{c.Rank()}, left, 0, got); err != nil {
			return err
		}
		if err := transport.Allreduce(ctx, c, got, transport.Sum); err != nil {
			return err
		}
		if c.Rank() == 0 {
			fmt.Println("sum:", got[0])
		}
		return nil
	})
	fmt.Println("error:", err)
	// Output:
	// sum: 6
	// error: <nil>
}

// One rank's failure ends the waits of the others.
func ExampleRun_failure() {
	err := transport.Run(context.Background(), 4, func(ctx context.Context, c transport.Comm) error {
		if c.Rank() == 2 {
			return errors.New("the mesh is inside out")
		}
		return c.Barrier(ctx)
	})
	fmt.Println(err)
	// Output: rank 2: the mesh is inside out
}

func ExampleDims() {
	grid, err := transport.Dims(12, 3)
	fmt.Println(grid, err)
	// Output: [3 2 2] <nil>
}
