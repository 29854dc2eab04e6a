package rebuild_test

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/service"
	"github.com/collio/collio/internal/testkit/s3test"
	_ "github.com/collio/collio/storage/s3"
)

// twoTiers keeps the class small at a storage name, and the other classes on tape.
func twoTiers(t *testing.T, at string) *config.Config {
	c, err := config.Parse("test", fmt.Appendf(nil,
		"archive.interval = '0s'\ntier.far.at = %q\nhierarchy.far = {classes = 'small', level1.tiers = 'far'}", at))
	require.NoError(t, err)
	return c
}

// lostWithTwoTiers returns a service that has only its archive, with a file in each tier.
func lostWithTwoTiers(t *testing.T, at string) *site {
	s := startWith(t, 1, twoTiers(t, at))
	s.must(s.write(s.admin, "/near", "", 0, 100))
	s.must(s.write(s.admin, "/far", "small", 0, 200<<10))
	s.must(s.admin.Move(ctx, control.MoveRequest_PURGE, "/"))
	s.must(s.write(s.admin, "/far", "", 70<<10, 1000))
	s.must(s.admin.Move(ctx, control.MoveRequest_MIGRATE, "/"))
	s.loseAllButTheCartridges()
	return s
}

func rebuildFromS3(t *testing.T, server s3test.Server) {
	bucket := server.Use(t)
	s := lostWithTwoTiers(t, bucket+"archive")
	wrong := s.options
	wrong.Config = twoTiers(t, "s3://no-such-bucket/archive")
	_, err := service.Rebuild(ctx, service.Recovery{Options: wrong}, 1)
	require.ErrorContains(t, err, "s3://no-such-bucket does not exist")

	// A prefix with no objects cannot be told from a mistyped one, so it is pointed out.
	wrong.Config = twoTiers(t, bucket+"archiv")
	r, err := service.Rebuild(ctx, service.Recovery{Options: wrong}, 1)
	require.NoError(t, err)
	require.Equal(t, []string{"far"}, r.Empty)

	r, err = service.Rebuild(ctx, service.Recovery{Options: s.options, Force: true}, 1)
	require.NoError(t, err)
	require.Empty(t, r.Empty)
	s.boot()
	s.mustHoldEveryByte()
}

func TestRebuildFromAFakeS3(t *testing.T) { rebuildFromS3(t, s3test.Fake(t)) }

func TestRebuildRefusesADirectoryThatIsMissing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := lostWithTwoTiers(t, dir)
	gone := filepath.Join(dir, "not-mounted")
	noTier, noLibrary := s.options, s.options
	noTier.Config, noLibrary.Cartridges = twoTiers(t, gone), disk.OS(gone)
	for _, o := range []service.Options{noTier, noLibrary} {
		_, err := service.Rebuild(ctx, service.Recovery{Options: o}, 1)
		require.ErrorContains(t, err, gone+" does not exist")
		require.NoFileExists(t, s.metadata())
		r, err := service.Rebuild(ctx, service.Recovery{Options: o, AcceptLoss: true}, 1)
		require.NoError(t, err)
		require.Len(t, r.Unread, 1)
		require.EqualValues(t, 1, r.Files)
		require.NoError(t, os.Remove(s.metadata()))
	}
	s.must(service.Rebuild(ctx, service.Recovery{Options: s.options}, 1))
	s.boot()
	s.mustHoldEveryByte()
}
