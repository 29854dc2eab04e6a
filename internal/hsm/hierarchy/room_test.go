package hierarchy_test

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/storage"
)

// Other programs, and the virtual cartridges, may share a mover's disk. So the server can
// plan onto space that it has just been told of, and that has gone when the bytes arrive.
func TestSpaceThatGoesAfterItWasMeasured(t *testing.T) {
	t.Parallel()
	want := noise(1, 2_100_000)
	for name, fill := range map[string]func(*site){
		"write": func(s *site) { s.write("/new", 0, want); s.holds("/new", want) },
		"stage": func(s *site) { s.move(stage, "/old"); s.holds("/old", want[:700*kib]) },
		"copy": func(s *site) {
			require.NoError(s.t, s.c.Copy(s.t.Context(), "/source", "/new", storage.Options{}))
			s.holds("/new", want[:700*kib])
		},
	} {
		for _, capacity := range []string{"", "disk.capacity = '1TiB'"} {
			t.Run(fmt.Sprint(name, " ", capacity), func(t *testing.T) {
				t.Parallel()
				s := start(t, capacity)
				if name == "stage" {
					s.write("/old", 0, want[:700*kib])
					s.move(purge, "/old")
				}
				s.write("/source", 0, want[:700*kib])
				require.NoError(t, s.Settle(t.Context())) // after which nothing measures the disk unasked
				s.Disks[0].(*disk.Sim).SetCapacity(mib)
				fill(s)
			})
		}
	}
}

func TestAFileComesBackToDisksThatAreSmallerThanItIs(t *testing.T) {
	t.Parallel()
	s, want := start(t, ""), noise(1, 1200*kib)
	s.write("/f", 0, want)
	s.move(purge, "/f")
	s.Disks[0].(*disk.Sim).SetCapacity(512 * kib)
	s.restart("")
	err := s.tryMove(stage, "/f")
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.ErrorContains(t, err, "a read stages a large file part by part")
	s.holds("/f", want)
}
