package rebuild_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/hierarchy"
	"github.com/collio/collio/internal/hsm/rebuild"
	"github.com/collio/collio/internal/hsm/service"
	_ "github.com/collio/collio/storage/posix"
)

func TestRebuildLeavesAnotherServicesObjects(t *testing.T) {
	t.Parallel()
	objects := t.TempDir()
	text := "archive.interval = '0s'\ntier.shared.at = '" + objects + "'\nhierarchy.default.level1.tiers = ['shared']"
	c, err := config.Parse("test", []byte(text))
	require.NoError(t, err)
	s, other := startWith(t, 1, c), startWith(t, 1, c)
	s.must(s.write(s.admin, "/ours", "", 0, 100))
	s.must(s.admin.Move(ctx, control.MoveRequest_PURGE, "/"))
	tiers, err := hierarchy.OpenTiers(ctx, hierarchy.Site{}.With(&c.Archive), s.Cartridges)
	require.NoError(t, err)
	found, _ := tiers.Scan(ctx)
	other.must(other.write(other.admin, "/theirs", "", 0, 100))
	other.must(other.admin.Move(ctx, control.MoveRequest_PURGE, "/"))
	s.loseAllButTheCartridges()

	_, err = service.Rebuild(ctx, service.Recovery{Options: s.options}, 1)
	require.ErrorContains(t, err, `which has "/theirs"`)
	_, err = os.Stat(filepath.Join(s.Dir, service.MetadataFile))
	require.ErrorIs(t, err, fs.ErrNotExist)
	s.must(service.Rebuild(ctx, service.Recovery{Options: s.options, Services: []string{found[0].Description.Origin}}, 1))
	s.boot()
	require.Len(t, s.walk("", map[string]string{}), 1)
	s.mustHoldEveryByte()
	other.mustHoldEveryByte()
}

func TestAServiceIsChosenWithItsEarlierNames(t *testing.T) {
	t.Parallel()
	parcel := func(origin, keeper string) archive.Found {
		return archive.Found{Keeper: keeper, Description: &archive.Description{Origin: origin}}
	}
	found := []archive.Found{parcel("old", "new"), parcel("new", "new"), parcel("other", "other")}
	for name, want := range map[string]string{"old": "for both", "new": "for both", "none": "has nothing of"} {
		_, err := rebuild.Choose(found, []string{name})
		require.ErrorContains(t, err, want)
	}
	chosen, err := rebuild.Choose(found, []string{"old", "new"})
	require.NoError(t, err)
	require.Equal(t, found[:2], chosen)
}
