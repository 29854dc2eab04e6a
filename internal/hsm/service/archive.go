package service

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"syscall"

	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/hierarchy"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
)

// LibraryDir is where a service keeps its virtual cartridges, unless it is told otherwise.
const LibraryDir = "tape"

// libraryPath places the directory of the cartridges.
func libraryPath(dir, configured string) string { return within(dir, cmp.Or(configured, LibraryDir)) }

func (s *Server) startArchive(ctx context.Context, o Options) (err error) {
	cartridges := o.Cartridges
	if cartridges == nil {
		if cartridges, err = s.makeLibrary(o.Dir); err != nil {
			return err
		}
	}
	lock, err := cartridges.Lock()
	if err != nil {
		return &fs.PathError{Op: "open the tape library", Path: cartridges.String(), Err: err}
	}
	s.onClose(func() { lock.Close() })
	s.tiers, err = hierarchy.Start(ctx, hierarchy.Options{
		DB: s.db, Files: s.files, Volumes: s.volumes, Config: &s.config.Archive, Cartridges: cartridges, Log: s.log,
	})
	if err == nil {
		s.onClose(s.tiers.Stop)
	}
	return err
}

// makeLibrary makes the cartridges' directory if it is missing, but not a configured one that
// should have some. Its file system may not be mounted, and would later hide the new ones.
func (s *Server) makeLibrary(dir string) (disk.FS, error) {
	configured := s.config.Archive.Library.Dir
	path := libraryPath(dir, configured)
	if _, err := os.Stat(path); configured != "" && errors.Is(err, fs.ErrNotExist) {
		var used bool
		if err := s.db.View(func(tx *meta.Tx) (err error) { used, err = hierarchy.UsesTape(tx); return err }); err != nil {
			return nil, err
		}
		if used {
			return nil, errno.Errorf(syscall.ENOENT, "the tape library %s does not exist (bring it back, or create it empty if it is lost for good)", path)
		}
	}
	return disk.MakeOS(path)
}

// removing runs in the transaction that removes a bitfile.
func removing(tx *meta.Tx, id uint64) (bool, error) {
	if released, err := names.Release(tx, id); !released || err != nil {
		return false, err
	}
	return true, hierarchy.Forget(tx, id)
}

// Hierarchy returns the server's migration and purge server.
func (s *Server) Hierarchy() *hierarchy.Manager { return s.tiers }

// stoppedTiers opens the tiers of a stopped service, for reading. Its cartridges are
// in one of disks, or where they last were.
func stoppedTiers(ctx context.Context, db *meta.DB, dir string, disks []disk.FS) (*hierarchy.Tiers, error) {
	var site hierarchy.Site
	if err := db.View(func(tx *meta.Tx) (err error) { site, err = hierarchy.LoadSite(tx); return err }); err != nil {
		return nil, err
	}
	path := libraryPath(dir, site.Library)
	cartridges := disk.OS(path)
	if i := slices.IndexFunc(disks, hierarchy.IsLibrary); i >= 0 {
		cartridges = disks[i]
	} else if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		cartridges = disk.NewSim(nil) // an empty one, so that each file that needs it is named
	}
	return hierarchy.OpenTiers(ctx, site, cartridges)
}

func (c *checker) checkArchive(ctx context.Context) error {
	bytes, err := c.tiers.CheckCopies(ctx, c.db, func(err error) { c.fault("%v", err) })
	c.report.Bytes += bytes
	return err
}

type archiveService struct {
	control.UnimplementedArchiveServer
	s *Server
}

// untilDraining ends long work when the server is told to stop. What it has done by then stays.
func untilDraining[R any](ctx context.Context, s *Server, work func(context.Context) (R, error)) (reply R, err error) {
	if err := s.refuseIfDraining(); err != nil {
		return reply, err
	}
	ctx, cancel := context.WithCancel(ctx)
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		select {
		case <-s.draining:
			cancel()
		case <-ctx.Done():
		}
	}()
	reply, err = work(ctx)
	cancel()
	<-watched
	if stopping := s.refuseIfDraining(); stopping != nil && errors.Is(err, context.Canceled) {
		err = stopping
	}
	return reply, err
}
