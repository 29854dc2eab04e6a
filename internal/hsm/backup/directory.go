package backup

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/collio/collio/internal/hsm/disk"
)

const (
	// draftName is a backup that is being written.
	draftName = "backup.new"
	// staleName marks a directory whose service has gone on without it.
	staleName = "superseded"
)

// contents is what a directory of backups holds, by ascending number.
type contents struct {
	backups, logs []uint64
	stale         bool
}

func list(dir disk.FS) (contents, error) {
	entries, err := dir.ReadDir(".")
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	stale := slices.ContainsFunc(entries, func(e disk.Entry) bool { return e.Name == staleName })
	return contents{backupKind.among(entries), logKind.among(entries), stale}, err
}

// Exists reports whether a directory has any backup or log.
func Exists(dir disk.FS) (bool, error) {
	c, err := list(dir)
	return len(c.backups)+len(c.logs) > 0, err
}

// Supersede marks backups that their service no longer logs to, so that nobody
// takes them for complete. A directory that is empty or in use is left alone.
func Supersede(dir disk.FS) error {
	if found, err := Exists(dir); !found {
		return err
	}
	lock, err := dir.Lock()
	if errors.Is(err, disk.ErrLocked) {
		return nil
	} else if err != nil {
		return err
	}
	defer lock.Close()
	return disk.WriteFile(dir, staleName, []byte("The service has gone on without these backups.\n"))
}

// SetAside moves the backups and logs into a new subdirectory, whose name it returns,
// or "" if there are none. It is for metadata that no longer follows from them.
func SetAside(dir disk.FS) (string, error) {
	if found, err := Exists(dir); !found {
		return "", err
	}
	aside := "earlier-" + time.Now().UTC().Format("20060102T150405.000")
	entries, err := dir.ReadDir(".")
	if err == nil {
		err = dir.Mkdir(aside)
	}
	if err == nil {
		err = disk.WriteFile(dir, aside+"/"+staleName, nil)
	}
	for _, e := range entries {
		if err == nil && (strings.HasPrefix(e.Name, backupKind.prefix) || strings.HasPrefix(e.Name, logKind.prefix)) {
			err = dir.Rename(e.Name, aside+"/"+e.Name)
		}
	}
	if err != nil {
		return "", fmt.Errorf("setting aside the backups in %s: %w", dir, err)
	}
	return aside, errors.Join(dir.SyncDir(aside), dir.SyncDir("."))
}

// prune removes all but the newest keep backups, and the logs that those do not need.
func prune(dir disk.FS, keep int) error {
	c, err := list(dir)
	if err != nil || len(c.backups) == 0 {
		return err
	}
	oldest := max(0, len(c.backups)-keep)
	var names []string
	for _, n := range c.backups[:oldest] {
		names = append(names, backupKind.name(n))
	}
	for i := 0; i+1 < len(c.logs) && c.logs[i+1] <= c.backups[oldest]+1; i++ {
		names = append(names, logKind.name(c.logs[i]))
	}
	for _, name := range names {
		err = errors.Join(err, dir.Remove(name)) // one that a crash brings back goes next time
	}
	return err
}
