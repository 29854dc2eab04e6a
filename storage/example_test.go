package storage_test

import (
	"context"
	"fmt"
	"log"

	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/mem"
)

// One call writes two buffers into three extents, cut at other places.
func Example() {
	ctx := context.Background()
	f, err := storage.Open(ctx, "mem://example", storage.Options{Read: true, Write: true, Create: true})
	if err != nil {
		log.Fatal(err)
	}
	_, err = f.WriteList(ctx, storage.IOD{
		Memory: [][]byte{[]byte("abc"), []byte("def")},
		File:   []storage.Extent{{Offset: 0, Length: 2}, {Offset: 3, Length: 2}, {Offset: 6, Length: 2}},
	})
	if err != nil {
		log.Fatal(err)
	}

	buffer := make([]byte, 100)
	got, err := f.ReadList(ctx, storage.IOD{Memory: [][]byte{buffer}, File: []storage.Extent{{Length: 100}}})
	fmt.Printf("%q %v\n", buffer[:got.Moved], err)
	fmt.Println(f.Close(ctx))
	// Output:
	// "ab\x00cd\x00ef" <nil>
	// <nil>
}
