package advisor_test

import (
	"context"
	"fmt"
	"log"

	_ "github.com/collio/collio/advisor"
	"github.com/collio/collio/mpiio"
	"github.com/collio/collio/transport"
)

// Tiles of an array that is stored by rows interleave in the file, so the advice
// is to write them through aggregators.
func Example() {
	err := transport.Run(context.Background(), 4, func(ctx context.Context, c transport.Comm) error {
		f, err := mpiio.Open(ctx, c, "mem://field", mpiio.Create|mpiio.WriteOnly, mpiio.Hints{
			"collio_advise":         "enable",
			"collio_access_pattern": "(Block, Block)",
		})
		if err != nil {
			return err
		}
		if c.Rank() == 0 {
			fmt.Println(f.Hints()["romio_cb_write"])
		}
		return f.Close(ctx)
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output: enable
}
