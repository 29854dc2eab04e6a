package modelled_test

import (
	"context"
	"fmt"
	"log"

	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/storage/modelled"
	"github.com/collio/collio/transport"
)

// Four ranks write 6 KiB each, next to each other, over blocks of 4 KiB.
func Example() {
	const name = "modelled://nodes=2,block=4KiB@mem://example"
	for _, buffering := range []string{"disable", "enable"} {
		err := transport.Run(context.Background(), 4, func(ctx context.Context, c transport.Comm) error {
			hints := mpiio.Hints{"romio_cb_write": buffering, "collio_pset_aggregators": "1"}
			f, err := mpiio.Open(ctx, c, name, mpiio.Create|mpiio.WriteOnly, hints)
			if err != nil {
				return err
			}
			data := make([]byte, 6<<10)
			if _, err := f.WriteAtAll(ctx, int64(c.Rank()*len(data)), mpiio.Slice(data)); err != nil {
				return err
			}
			return f.Close(ctx)
		})
		if err != nil {
			log.Fatal(err)
		}
		counts, err := modelled.Take(name)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s: writers %v, %d shared blocks\n", buffering, counts.Total().Writers, counts.SharedBlocks())
	}
	// Output:
	// disable: writers [0 1 2 3], 2 shared blocks
	// enable: writers [0 2], 0 shared blocks
}
