package chunkmap_test

import (
	"fmt"
	"log"

	"github.com/collio/collio/chunkmap"
)

// A 2×3 box at row 1, column 2 of a 4×6 array.
func Example() {
	box, err := chunkmap.Subarray([]int{4, 6}, []int{2, 3}, []int{1, 2}, chunkmap.RowMajor, chunkmap.Float64)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(box)
	for offset, length := range box.Runs() {
		fmt.Println(length, "bytes at", offset)
	}
	// Output:
	// subarray of float64 (size 48, lb 0, extent 192)
	// 24 bytes at 64
	// 24 bytes at 112
}

// Repeating a column whose extent is one element transposes a matrix.
func ExampleResized() {
	column, err := chunkmap.Vector(2, 1, 3, chunkmap.Byte)
	if err != nil {
		log.Fatal(err)
	}
	if column, err = chunkmap.Resized(column, 0, 1); err != nil {
		log.Fatal(err)
	}
	transposed := make([]byte, 6)
	if _, err := chunkmap.Pack(transposed, chunkmap.Region{Bytes: []byte("abcdef"), Count: 3, Type: column}); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", transposed)
	// Output: adbecf
}

// Ten elements dealt to three ranks, two at a time.
func ExampleDarray() {
	for rank := range 3 {
		share, err := chunkmap.Darray(rank, []int{10}, []chunkmap.Distribution{chunkmap.Cyclic(2)}, []int{3}, chunkmap.RowMajor, chunkmap.Byte)
		if err != nil {
			log.Fatal(err)
		}
		mine := make([]byte, share.Size())
		if _, err := chunkmap.Pack(mine, chunkmap.Region{Bytes: []byte("0123456789"), Count: 1, Type: share}); err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s\n", mine)
	}
	// Output:
	// 0167
	// 2389
	// 45
}
