package posix_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/posix"
)

// Errors keep their errno.
func Example() {
	_, err := storage.Open(context.Background(), os.TempDir(), storage.Options{Read: true})
	fmt.Println(errors.Is(err, syscall.EISDIR))
	// Output: true
}
