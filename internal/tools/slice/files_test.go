package slice

import (
	"context"
	"io/fs"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/s3"
	"github.com/collio/collio/storage/subfile"
	"github.com/collio/collio/transport"
)

// runApart is run for ranks that behave as processes.
func runApart(t *testing.T, ranks int, job Job) error {
	errs := make([]error, ranks)
	require.NoError(t, fabric.RunSimulated(t.Context(), make([]int, ranks), 0, func(ctx context.Context, g *fabric.Group) error {
		_, errs[g.Rank()] = Run(ctx, transport.Comm(fabric.HandleOf(g)), job)
		return nil
	}))
	for _, err := range errs {
		require.Equal(t, errs[0] == nil, err == nil)
	}
	return errs[0]
}

var runners = map[string]func(*testing.T, int, Job) error{"goroutines": run, "processes": runApart}

func holds(t *testing.T, name string, isArray bool, want []byte) {
	t.Helper()
	var f storage.File
	var err error
	if isArray {
		f, err = subfile.Open(t.Context(), name, storage.Options{Read: true}, subfile.Layout{})
	} else {
		f, err = storage.Open(t.Context(), name, storage.Options{Read: true})
	}
	require.NoError(t, err)
	defer f.Close(t.Context())
	got := make([]byte, len(want)+1)
	r, err := f.ReadList(t.Context(), storage.IOD{Memory: [][]byte{got}, File: []storage.Extent{{Length: int64(len(got))}}})
	require.NoError(t, err)
	require.True(t, string(want) == string(got[:r.Moved]), "%s differs", name)
}

func TestObjectsAndArrays(t *testing.T) {
	objects := s3test.Fake(t).Use(t)
	for kind, run := range runners {
		for name, isArray := range map[string]bool{objects + kind: false, objects + kind + "-array": true, t.TempDir() + "/a": true} {
			require.NoError(t, run(t, 6, Job{Input: golden("cube"), Output: name, Zstd: isArray, Order: FortranOrder, memory: 64}))
			holds(t, name, isArray, contents(t, golden("cube_fortran")))
			require.NoError(t, run(t, 3, Job{Input: name, Output: name, Index: "::-1, 1, None, -4::2", Order: COrder, memory: 16}))
			holds(t, name, isArray, contents(t, golden("cube_cut")))
			if isArray {
				h, err := npyfile.Decode(contents(t, golden("cube_cut"))[:128])
				require.NoError(t, err)
				info, err := subfile.Stat(t.Context(), name)
				require.NoError(t, err)
				require.Equal(t, subfile.Layout{Shape: h.Shape, Chunk: h.Shape, Element: h.Dtype.Size, Header: 128, Zstd: true}, info.Layout)
			}
			for _, other := range []string{"empty", "scalar"} {
				require.NoError(t, run(t, 2, Job{Input: golden(other), Output: name}))
				holds(t, name, isArray, contents(t, golden(other)))
			}
		}
	}
	plain := copyOf(t, "bool")
	require.ErrorIs(t, run(t, 2, Job{Input: golden("cube"), Output: plain, Subfile: true}), fs.ErrExist)
	requireAlone(t, plain, "bool")
}

func TestAFailureKeepsTheOlderVersion(t *testing.T) {
	prefix := s3test.Fake(t).Use(t)
	disk := faulty.New()
	for kind, run := range runners {
		for name, isArray := range map[string]bool{prefix + kind: false, prefix + kind + "-array": true} {
			require.NoError(t, run(t, 1, Job{Input: golden("bool"), Output: name, Subfile: isArray}))
			disk.Reset()
			disk.Inject(faulty.Nth(6, faulty.Read), faulty.Fail(syscall.EIO)) // after the header, and some tiles
			require.ErrorIs(t, run(t, 3, Job{Input: disk.Name(golden("cube")), Output: name, memory: 16}), syscall.EIO)
			require.Zero(t, disk.OpenFiles())
			holds(t, name, isArray, contents(t, golden("bool")))
		}
	}
}
