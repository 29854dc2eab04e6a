package service

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/names"
	"github.com/collio/collio/internal/hsm/volume"
)

// How much old metadata is taken to have missed, at most.
const (
	missedStarts = 1 << 12
	missedNodes  = 1 << 32
)

// refuseIfStale fails if the server's own device has data from a start that the
// metadata does not know of. It catches an old copy that has no log to betray it.
func (s *Server) refuseIfStale(o Options) error {
	dir := o.Disk
	if dir == nil {
		dir = disk.OS(filepath.Join(o.Dir, DeviceDir))
	}
	label, err := mover.ReadLabel(dir)
	if err != nil || label == (mover.Label{}) || o.NoMover {
		return nil //nolint:nilerr // the mover's start reports it
	}
	device, err := mover.OpenDevice(dir)
	if err != nil {
		return err
	}
	containers, err := device.List()
	if err = errors.Join(err, device.Close()); err != nil {
		return err
	}
	return s.db.View(func(tx *meta.Tx) error {
		for _, c := range containers {
			if label.Service == volume.ServiceName(tx) && !volume.Foreseen(tx, c.ID) {
				return fmt.Errorf("%s has data that is newer than the metadata, which must be an old copy, and to start would destroy that data: "+
					"run collio hsm restore --force --dir %s, or, with no backups, add --in-place --accept-loss to give the data up", dir, o.Dir)
			}
		}
		return nil
	})
}

// skipAhead lets a server start on the old metadata in a file.
func skipAhead(path string) error {
	db, err := meta.Open(path, meta.Options{})
	if err != nil {
		return err
	}
	err = db.Update(func(tx *meta.Tx) error {
		return errors.Join(volume.SkipStarts(tx, missedStarts), names.SkipIDs(tx, missedNodes))
	})
	return errors.Join(err, db.Close())
}

// KeepOld lets a server start on metadata that is an old copy, and so free whatever
// is newer. It sets aside the backups, and returns where they are.
func KeepOld(o Recovery) ([]string, error) {
	path := filepath.Join(o.Dir, MetadataFile)
	if info, err := os.Stat(path); err != nil || info.Size() == 0 {
		return nil, fmt.Errorf("%s is missing or empty", path)
	}
	if !o.AcceptLoss {
		return nil, errors.New("--in-place needs --accept-loss, since the server will free whatever was written after the copy was made")
	}
	if err := skipAhead(path); err != nil {
		return nil, err
	}
	if err := o.endHandles(); err != nil {
		return nil, err
	}
	if backups := backupsOf(o.Options, cmp.Or(o.Config, config.Default())); backups != nil {
		return setAsideBackups(backups)
	}
	return nil, nil
}
