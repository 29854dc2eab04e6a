package mem_test

import (
	"context"
	"fmt"
	"log"

	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/mem"
)

// A file of a tebibyte costs one page, and outlives its name.
func Example() {
	ctx := context.Background()
	f, err := storage.Open(ctx, "mem://sparse", storage.Options{Write: true, Create: true})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(storage.Remove(ctx, "mem://sparse"))
	fmt.Println(f.WriteList(ctx, storage.IOD{Memory: [][]byte{{42}}, File: []storage.Extent{{Offset: 1 << 40, Length: 1}}}))
	fmt.Println(f.Size(ctx))
	fmt.Println(f.Close(ctx))
	// Output:
	// <nil>
	// {1} <nil>
	// 1099511627777 <nil>
	// <nil>
}
