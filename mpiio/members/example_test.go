package members_test

import (
	"context"
	"fmt"
	"log"

	"github.com/collio/collio/mpiio/members"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/mem"
	"github.com/collio/collio/storage/superfile"
	"github.com/collio/collio/transport"
)

func Example() {
	ctx := context.Background()
	err := transport.Run(ctx, 3, func(ctx context.Context, c transport.Comm) error {
		mine := members.File{Name: fmt.Sprintf("step1/rank%d.log", c.Rank()), Data: []byte("converged\n")}
		return members.Append(ctx, c, "mem://logs.tar", storage.Options{}, mine)
	})
	if err != nil {
		log.Fatal(err)
	}
	archive, err := superfile.Open(ctx, "mem://logs.tar", superfile.Options{})
	if err != nil {
		log.Fatal(err)
	}
	for m := range archive.Members() {
		fmt.Println(m.Name, m.Size)
	}
	archive.Close(ctx)
	// Output:
	// step1/rank0.log 10
	// step1/rank1.log 10
	// step1/rank2.log 10
}
