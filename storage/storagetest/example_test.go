package storagetest_test

import (
	"testing"

	_ "github.com/collio/collio/storage/mem"
	"github.com/collio/collio/storage/storagetest"
)

// A driver needs one test like this. It is the whole of the example, since
// only go test can supply the testing.T.
func TestConformance(t *testing.T) {
	storagetest.Run(t, func(t *testing.T) string { return "mem://" + t.Name() + "/" })
}

func Example() {
	_ = TestConformance // go test finds and runs it
}
