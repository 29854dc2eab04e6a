// Count counts its ranks, in one run for each argument. A rank whose number is
// the argument fails.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/collio/collio/transport"
)

func main() {
	for _, failing := range os.Args[1:] {
		err := transport.Run(context.Background(), 5, func(ctx context.Context, c transport.Comm) error {
			if fmt.Sprint(c.Rank()) == failing {
				return errors.New("told to fail")
			}
			count := []int{1}
			err := transport.Allreduce(ctx, c, count, transport.Sum)
			if err == nil && c.Rank() == 0 {
				fmt.Println(count[0], "ranks")
			}
			return err
		})
		if err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
	}
}
