package nfs

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	peer "github.com/willscott/go-nfs-client/nfs"

	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/service"
)

// A rebuild numbers the nodes anew, and keeps the administrator's token.
func TestHandlesEndWithARebuild(t *testing.T) {
	ctx, s := context.Background(), startSite(t)
	first := s.create(s.root, "first")
	s.write(first, 0, fileSync, "one")
	s.write(s.create(s.root, "second"), 0, fileSync, "two")
	_, err := s.Client().Move(ctx, control.MoveRequest_MIGRATE, "/first", "/second")
	require.NoError(t, err)
	s.nfs.Stop(ctx)
	s.Stop()

	require.NoError(t, os.Remove(filepath.Join(s.Dir, service.MetadataFile)))
	for i := range s.Disks {
		s.Disks[i] = disk.NewSim(s.Power)
	}
	_, err = service.Rebuild(ctx, service.Recovery{Options: service.Options{Dir: s.Dir, Cartridges: s.Cartridges}, Force: true}, 1)
	require.NoError(t, err)
	require.NoError(t, s.Boot())
	s.start()
	s.call(peer.NFS3ErrStale, procRead, first, uint64(0), uint32(3))
}
