package storagetest_test

import (
	"testing"

	_ "github.com/collio/collio/storage/mem"
	"github.com/collio/collio/storage/storagetest"
)

// A driver needs one test. Only go test can supply its argument.
func ExampleRun() {
	_ = func(t *testing.T) { // func TestConformance(t *testing.T)
		storagetest.Run(t, func(t *testing.T) string { return "mem://" + t.Name() + "/" })
	}
}
