package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/archive"
	"github.com/collio/collio/internal/hsm/backup"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/hierarchy"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/names"
	"github.com/collio/collio/internal/hsm/rebuild"
)

// Rebuilt is the outcome of [Rebuild].
type Rebuilt struct {
	rebuild.Report
	Unread   []error  // each stands for something in the archive that could not be read
	Empty    []string // the tiers that a hierarchy uses, and in which nothing was found
	SetAside []string // what is kept under another name
}

// Rebuild makes a service's metadata from its archive alone. The result is a new
// service, which refuses the old one's devices and so frees nothing on them. Its files
// will be staged onto the first so many movers that join it.
func Rebuild(ctx context.Context, o Recovery, movers int) (r Rebuilt, err error) {
	if movers < 1 || movers > config.MaxStripeCount {
		return r, fmt.Errorf("--movers must be from 1 to %d", config.MaxStripeCount)
	}
	c := cmp.Or(o.Config, config.Default())
	backups, cartridges := backupsOf(o.Options, c), cartridgesOf(o.Options, c)
	var noLibrary error
	if _, err := cartridges.ReadDir("."); errors.Is(err, fs.ErrNotExist) {
		if slices.ContainsFunc(c.Archive.TiersInUse(), func(t config.Tier) bool { return t.At == "" }) {
			noLibrary = fmt.Errorf("the tape library %s does not exist (bring it back, or give the server's --config if it is elsewhere)", cartridges)
		}
		cartridges = disk.NewSim(nil)
	}
	r.SetAside, err = o.replaceMetadata(cartridges, func(draft string) (func() ([]string, error), error) {
		if backups != nil && !o.Force {
			if found, err := backup.Exists(backups); found || err != nil {
				return nil, cmp.Or(err, fmt.Errorf("%s has backups, from which collio hsm restore brings back much more: --force rebuilds all the same, and sets them aside", backups))
			}
		}
		tiers, err := hierarchy.OpenTiers(ctx, hierarchy.Site{}.With(&c.Archive), cartridges)
		if err != nil {
			return nil, err
		}
		var found []archive.Found
		if found, r.Unread = tiers.Scan(ctx); noLibrary != nil {
			r.Unread = append(r.Unread, noLibrary)
		}
		for _, t := range c.Archive.TiersInUse() {
			if !slices.ContainsFunc(found, func(f archive.Found) bool { return f.Tier == t.Name }) {
				r.Empty = append(r.Empty, t.Name)
			}
		}
		if found, err = rebuild.Choose(found, o.Services); err != nil {
			return nil, err
		}
		files := archive.Recover(found)
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case len(r.Unread) > 0 && !o.AcceptLoss:
			return nil, fmt.Errorf("%w\nnot all of the archive could be read, and nothing has been changed. --accept-loss goes on without those parts, "+
				"which the server may then erase", errors.Join(r.Unread[:min(len(r.Unread), 20)]...))
		case len(files) == 0:
			return nil, fmt.Errorf("no archived file was found in %s or in any tier of objects: give the server's --config if they are elsewhere", cartridgesOf(o.Options, c))
		}
		if r.Report, err = o.fill(ctx, draft, files, c, movers); err == nil {
			err = o.endHandles()
		}
		return func() ([]string, error) { return o.setAsideOldService(backups) }, err
	})
	return r, err
}

func (o Recovery) fill(ctx context.Context, draft string, files []archive.Recovered, c *config.Config, movers int) (r rebuild.Report, err error) {
	token, _, err := wire.EnsureToken(filepath.Join(o.Dir, TokenFile))
	if err != nil {
		return r, err
	}
	db, err := meta.Open(draft, meta.Options{NoSync: true})
	if err != nil {
		return r, err
	}
	if err = db.Update(func(tx *meta.Tx) error { return errors.Join(access.Init(tx, token), names.Init(tx)) }); err == nil {
		r, err = rebuild.Files(ctx, db, files, c, movers)
	}
	if err == nil {
		err = db.Update(func(tx *meta.Tx) error { return hierarchy.Remember(tx, &c.Archive) })
	}
	return r, errors.Join(err, db.Close())
}

// setAsideOldService moves away what a server would refuse to start with.
func (o Recovery) setAsideOldService(backups disk.FS) (aside []string, err error) {
	if backups != nil {
		if aside, err = setAsideBackups(backups); err != nil {
			return aside, err
		}
	}
	device := filepath.Join(o.Dir, DeviceDir)
	lost := asideName(device, "lost")
	if err := os.Rename(device, lost); errors.Is(err, fs.ErrNotExist) {
		return aside, nil
	} else if err != nil {
		return aside, fmt.Errorf("the metadata is rebuilt, but %s must be emptied before the server starts: %w", device, err)
	}
	return append(aside, lost), disk.OS(o.Dir).SyncDir(".")
}
