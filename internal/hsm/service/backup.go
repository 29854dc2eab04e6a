package service

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"syscall"

	"github.com/collio/collio/internal/hsm/backup"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/hierarchy"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
)

// backupDirKey holds backup.dir as it was at the last start.
var backupDirKey = []byte("dir")

// within places a configured path, which may be relative to the service's directory.
func within(dir, configured string) string {
	if filepath.IsAbs(configured) {
		return configured
	}
	return filepath.Join(dir, configured)
}

// backupsOf returns the directory of a service's backups, which may not exist, or
// nil if it keeps none.
func backupsOf(o Options, c *config.Config) disk.FS {
	switch {
	case c.Backup.Dir == "":
		return nil
	case o.Backups != nil:
		return o.Backups
	}
	return disk.OS(within(o.Dir, c.Backup.Dir))
}

func cartridgesOf(o Options, c *config.Config) disk.FS {
	if o.Cartridges != nil {
		return o.Cartridges
	}
	return disk.OS(libraryPath(o.Dir, c.Archive.Library.Dir))
}

// refuseIfUsed keeps a service whose metadata is lost from beginning anew, with
// every file gone and its backups and cartridges taken for a stranger's.
func (s *Server) refuseIfUsed(o Options) (err error) {
	if label, _ := mover.ReadLabel(disk.OS(o.Dir)); label != (mover.Label{}) {
		return fmt.Errorf("%s is a mover's directory (serve it with collio hsm mover, and give the server one of its own)", o.Dir)
	}
	device, backups, cartridges := o.Disk, backupsOf(o, s.config), cartridgesOf(o, s.config)
	if device == nil {
		device = disk.OS(filepath.Join(o.Dir, DeviceDir))
	}
	backedUp := false
	if backups != nil {
		if backedUp, err = backup.Exists(backups); err != nil {
			return err
		}
	}
	var found string
	switch label, err := mover.ReadLabel(device); {
	case err != nil || label != (mover.Label{}):
		found = fmt.Sprintf("%s holds a service's data", o.Dir)
	case hierarchy.IsLibrary(cartridges):
		found = fmt.Sprintf("%s holds a service's cartridges", cartridges)
	case backedUp:
		found = fmt.Sprintf("%s holds a service's backups", backups)
	default:
		return nil
	}
	return fmt.Errorf("%s, but %s is missing or empty, so the server will not start. Bring it back with collio hsm restore --dir %s, "+
		"or, if the backups are lost too, with collio hsm rebuild --dir %[3]s (give either the server's --config). For a new service, use empty directories",
		found, filepath.Join(o.Dir, MetadataFile), o.Dir)
}

// startBackups must come before anything that frees space.
func (s *Server) startBackups(ctx context.Context, o Options) (err error) {
	c, was := s.config.Backup, ""
	if err := s.db.View(func(tx *meta.Tx) error { was = string(tx.Get(backup.Bucket, backupDirKey)); return nil }); err != nil {
		return err
	}
	if was != "" && was != c.Dir {
		if err := backup.Supersede(disk.OS(within(o.Dir, was))); err != nil {
			s.log.Warn("the earlier backups fall behind from now on, and cannot be marked so: do not restore from them", "dir", was, "error", err)
		}
	}
	if dir := backupsOf(o, s.config); dir != nil {
		if o.Backups == nil {
			if dir, err = disk.MakeOS(dir.String()); err != nil {
				return fmt.Errorf("backup.dir: %w", err)
			}
		}
		if s.backups, err = backup.Start(ctx, backup.Options{DB: s.db, Dir: dir, Log: s.log, Interval: c.Interval, Keep: c.Keep}); err != nil {
			return err
		}
		s.onClose(s.backups.Stop)
	}
	if was == c.Dir {
		return nil
	}
	return s.db.Update(func(tx *meta.Tx) error { return tx.Put(backup.Bucket, backupDirKey, []byte(c.Dir)) })
}

// withRemedy adds to the error of a store that cannot be opened.
func withRemedy(err error, dir string) error {
	if errors.Is(err, meta.ErrUnreadable) {
		return fmt.Errorf("%w; replace it with collio hsm restore --force --dir %s", err, dir)
	}
	return err
}

type backupsService struct {
	control.UnimplementedBackupsServer
	s *Server
}

func (h backupsService) Backup(ctx context.Context, _ *control.Nothing) (*control.BackupReply, error) {
	if err := h.s.checkAdmin(ctx); err != nil {
		return nil, err
	}
	if h.s.backups == nil {
		return nil, errno.Errorf(syscall.EINVAL, "the service keeps no backups (backup.enabled in the server's configuration)")
	}
	return untilDraining(ctx, h.s, func(ctx context.Context) (*control.BackupReply, error) {
		made, err := h.s.backups.Backup(ctx)
		return &control.BackupReply{Directory: h.s.backups.Dir(), File: made.File, Transaction: made.Number, Bytes: made.Bytes}, err
	})
}
