package subfile_test

import (
	"testing"

	"github.com/collio/collio/internal/hsm/hsmtest"
	"github.com/collio/collio/internal/ionode"
	"github.com/collio/collio/internal/ionode/ionodetest"
	"github.com/collio/collio/internal/testkit/s3test"
	_ "github.com/collio/collio/storage/hsm"
	_ "github.com/collio/collio/storage/ionode"
	_ "github.com/collio/collio/storage/s3"
	"github.com/collio/collio/storage/subfile"
)

// coarse has few chunks, since each costs several requests.
var coarse = subfile.Layout{Shape: []int64{300, 1000}, Chunk: []int64{200, 600}}

func TestConformsOnIONodes(t *testing.T) {
	c := ionodetest.Start(t, 1, ionode.Config{})
	conform(t, coarse, func(*testing.T) string { return c.Name(unique()) })
	race(t, c.Name("rivals"))
}

func TestConformsOnObjects(t *testing.T) {
	prefix := s3test.Fake(t).Use(t)
	conform(t, coarse, func(*testing.T) string { return prefix + unique() })
	race(t, prefix)
}

func TestConformsOnTheStorageService(t *testing.T) {
	service := hsmtest.Start(t, hsmtest.Options{Movers: 2, Simulated: true})
	service.Setenv()
	conform(t, coarse, func(*testing.T) string { return service.Prefix + unique() })
	race(t, service.Prefix)
}
