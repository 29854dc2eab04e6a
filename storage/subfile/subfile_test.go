package subfile_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/mem"
	_ "github.com/collio/collio/storage/posix"
	"github.com/collio/collio/storage/storagetest"
	"github.com/collio/collio/storage/subfile"
)

// arrays is a driver whose every file is an array of one layout.
type arrays struct{ layout subfile.Layout }

func (a arrays) Open(ctx context.Context, name string, o storage.Options) (storage.File, error) {
	return subfile.Open(ctx, name, o, a.layout)
}

func (a arrays) Draft(ctx context.Context, name string, o storage.Options) (storage.DraftFile, error) {
	return subfile.Draft(ctx, name, o, a.layout)
}

func (arrays) Remove(ctx context.Context, name string) error { return subfile.Remove(ctx, name) }

var serial atomic.Int64

// conform runs the suite on arrays whose names begin as beneath says.
func conform(t *testing.T, layout subfile.Layout, beneath func(*testing.T) string) {
	scheme := fmt.Sprint("arrays", serial.Add(1))
	storage.Register(scheme, arrays{layout})
	storagetest.Run(t, func(t *testing.T) string { return scheme + "://" + beneath(t) })
}

func unique() string { return fmt.Sprint(serial.Add(1), "-") }

func inMemory(*testing.T) string { return "mem://" + unique() }

func inDirectory(t *testing.T) string { return t.TempDir() + "/" }

var ragged = subfile.Layout{Shape: []int64{23, 37, 41}, Chunk: []int64{10, 20, 16}, Element: 6, Header: 11, Zstd: true}

func TestConformsInMemory(t *testing.T) { conform(t, ragged, inMemory) }

func TestConformsOnPlainFiles(t *testing.T) {
	conform(t, subfile.Layout{Chunk: []int64{100_000}}, inDirectory)
}
