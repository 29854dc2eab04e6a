package ionode_test

import (
	"fmt"

	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/ionode"
)

// Once the driver is imported, its names work wherever a file's name does. This
// one splits a job into two psets.
func Example() {
	name := "ionode://io1:7764,io2:7764/run7/./field.bin"
	fmt.Println(storage.Nodes(name), storage.Canonical(name))
	// Output: 2 ionode://io1:7764,io2:7764/run7/field.bin
}
