package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/collio/collio/internal/hsm/backup"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/volume"
)

// draftFile is metadata that is being restored or rebuilt.
const draftFile = MetadataFile + ".new"

// Recovery says how to bring back the metadata of a service that is stopped.
type Recovery struct {
	// Options are the server's, of which only the directories and Config count.
	Options
	// Force replaces metadata that is there, and keeps it under another name.
	Force bool
	// AcceptLoss goes on although something cannot be read.
	AcceptLoss bool
	// Services names those whose files a rebuild takes, if the archive has several.
	Services []string
}

// Restored is the outcome of [Restore].
type Restored struct {
	backup.Restored
	SetAside []string // what is kept under another name
}

// Restore makes a service's metadata from its backups and their log.
func Restore(ctx context.Context, o Recovery) (r Restored, err error) {
	c := cmp.Or(o.Config, config.Default())
	from := o.Backups
	if from == nil {
		from = backupsOf(o.Options, c)
	}
	if from == nil {
		return r, errors.New("the configuration keeps no backups: name their directory with --from, or use collio hsm rebuild")
	}
	const elsewhere = "give the server's --config or --from DIR if they are elsewhere, or use collio hsm rebuild"
	if found, err := backup.Exists(from); !found {
		return r, cmp.Or(err, fmt.Errorf("%s has no backups: %s", from, elsewhere))
	}
	r.SetAside, err = o.replaceMetadata(from, func(draft string) (_ func() ([]string, error), err error) {
		switch r.Restored, err = backup.Restore(ctx, from, draft); {
		case errors.Is(err, backup.ErrNone):
			return nil, fmt.Errorf("%w: %s", err, elsewhere)
		case err != nil || r.Gap == nil:
			return nil, err
		case !o.AcceptLoss:
			return nil, fmt.Errorf("%w. Nothing has been changed. --accept-loss restores up to transaction %d, and the server then frees whatever was written later", r.Gap, r.Last)
		}
		return func() ([]string, error) { return setAsideBackups(from) }, errors.Join(skipAhead(draft), o.endHandles())
	})
	return r, err
}

func setAsideBackups(dir disk.FS) ([]string, error) {
	name, err := backup.SetAside(dir)
	if name == "" {
		return nil, err
	}
	return []string{filepath.Join(dir.String(), name)}, err
}

func asideName(name, why string) string {
	return name + "." + why + "-" + time.Now().UTC().Format("20060102T150405.000")
}

// replaceMetadata has build make a store in a draft, and then gives that the metadata's
// name in one step. What build returns, unless nil, runs after that. The source's lock
// keeps out a server that still runs on a file that has been deleted.
func (o Recovery) replaceMetadata(source disk.FS, build func(draft string) (after func() ([]string, error), err error)) (aside []string, err error) {
	if o.Dir == "" {
		return nil, errors.New("give the service's directory with --dir DIR")
	}
	if lock, err := source.Lock(); errors.Is(err, disk.ErrLocked) {
		return nil, fmt.Errorf("%s: %w: stop the server first", source, err)
	} else if err == nil { // media that cannot be written have no server either
		defer lock.Close()
	}
	path, draft := filepath.Join(o.Dir, MetadataFile), filepath.Join(o.Dir, draftFile)
	info, err := os.Stat(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	present := err == nil && info.Size() > 0
	if present {
		if db, err := meta.Open(path, meta.Options{ReadOnly: true}); errors.Is(err, meta.ErrInUse) {
			return nil, err
		} else if err == nil {
			defer db.Close() // so that no server starts meanwhile
		}
		if !o.Force {
			return nil, fmt.Errorf("%s is there already: --force replaces it, and keeps it under another name", path)
		}
	}
	dir, err := disk.MakeOS(o.Dir)
	if err != nil {
		return nil, err
	}
	_ = os.Remove(draft) // from an attempt that was killed
	defer os.Remove(draft)
	after, err := build(draft)
	if err != nil {
		return nil, err
	}
	f, err := dir.OpenFile(draftFile, os.O_RDWR)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(f.Sync(), f.Close()); err != nil {
		return nil, err
	}
	if present {
		aside = []string{asideName(path, "replaced")}
		if err := os.Rename(path, aside[0]); err != nil {
			return nil, err
		}
	}
	if err := errors.Join(os.Rename(draft, path), dir.SyncDir(".")); err != nil || after == nil {
		return aside, err
	}
	more, err := after()
	return append(aside, more...), err
}

// ReplaceDevice labels an empty directory as a device of the stopped service in dir,
// in place of one that is lost. Its records then count as damaged, for a scrub to heal.
func ReplaceDevice(dir string, id mover.DeviceID, with string) error {
	db, err := meta.Open(filepath.Join(dir, MetadataFile), meta.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	defer db.Close()
	label := mover.Label{Device: id}
	var known []volume.Device
	err = db.View(func(tx *meta.Tx) (err error) {
		label.Service = volume.ServiceName(tx)
		known, err = volume.Devices(tx)
		return err
	})
	if err != nil {
		return err
	}
	for _, d := range known {
		if d.ID != id {
			continue
		}
		if old, _ := mover.ReadLabel(disk.OS(d.Directory)); old == label {
			return fmt.Errorf("device %d is still in %s: start its mover, or move that directory away if it cannot be read", id, d.Directory)
		}
		return labelEmpty(with, label)
	}
	return fmt.Errorf("the service has no device %d (collio hsm status lists them)", id)
}

func labelEmpty(path string, label mover.Label) error {
	dir, err := disk.MakeOS(path)
	if err != nil {
		return err
	}
	entries, err := dir.ReadDir(".")
	if err != nil {
		return err
	}
	for _, e := range entries {
		if e.Name != "lost+found" {
			return fmt.Errorf("%s is not empty: it has %q", path, e.Name)
		}
	}
	device, err := mover.OpenDevice(dir)
	if err != nil {
		return err
	}
	return errors.Join(device.Claim(label), device.Close())
}
