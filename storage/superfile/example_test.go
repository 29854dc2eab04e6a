package superfile_test

import (
	"context"
	"fmt"
	"io/fs"
	"log"

	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/mem"
	"github.com/collio/collio/storage/superfile"
)

func Example() {
	ctx := context.Background()
	frames := superfile.List(superfile.Bytes("frames/0.txt", []byte("cold")), superfile.Bytes("frames/1.txt", []byte("warm")))
	if err := superfile.Create(ctx, "mem://run.tar", storage.Options{}, frames); err != nil {
		log.Fatal(err)
	}
	archive, err := superfile.Open(ctx, "mem://run.tar", superfile.Options{Mode: superfile.Whole})
	if err != nil {
		log.Fatal(err)
	}
	data, err := fs.ReadFile(archive.FS(ctx), "frames/1.txt")
	fmt.Println(string(data), err, archive.Close(ctx))
	// Output: warm <nil> <nil>
}
