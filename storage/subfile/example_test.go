package subfile_test

import (
	"context"
	"fmt"
	"log"

	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/mem"
	"github.com/collio/collio/storage/subfile"
)

// A 4×4 array of bytes is kept as four chunks of 2×2.
func Example() {
	ctx := context.Background()
	layout := subfile.Layout{Shape: []int64{4, 4}, Chunk: []int64{2, 2}}
	f, err := subfile.Open(ctx, "mem://array", storage.Options{Write: true, Create: true}, layout)
	if err != nil {
		log.Fatal(err)
	}
	_, err = f.WriteList(ctx, storage.IOD{Memory: [][]byte{[]byte("abcdefghijklmnop")}, File: []storage.Extent{{Length: 16}}})
	fmt.Println(err, f.Close(ctx))

	info, err := subfile.Stat(ctx, "mem://array")
	fmt.Println(info.Size, info.Chunks, err)
	// Output:
	// <nil> <nil>
	// 16 4 <nil>
}
