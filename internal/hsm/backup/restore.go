package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/meta"
)

// ErrNone means that a directory has no backup that can be read.
var ErrNone = errors.New("there is no sound backup")

// Restored describes a store that has been restored.
type Restored struct {
	Backup string    // the file that it began from
	Made   time.Time // when that was written
	// Replayed transactions came from the log, and Last is the number of the last.
	Replayed, Last uint64
	// Torn means that the log ended within a transaction, as it does after a crash.
	// That one was never acknowledged.
	Torn bool
	// Passed has the faults of newer backups, which the log has made up for.
	Passed []error
	// Gap, unless nil, is why later transactions may be missing.
	Gap error
}

// Restore makes a store in the file path, which it replaces, from the newest sound
// backup and the log. The caller must sync the file, or after an error remove it.
func Restore(ctx context.Context, dir disk.FS, path string) (Restored, error) {
	c, err := list(dir)
	if err != nil {
		return Restored{}, err
	}
	var passed []error
	for _, number := range slices.Backward(c.backups) {
		if err := os.Remove(path); err != nil && !errors.Is(err, os.ErrNotExist) {
			return Restored{}, err
		}
		db, err := meta.Open(path, meta.Options{NoSync: true})
		if err != nil {
			return Restored{}, err
		}
		r := &restoration{Restored: Restored{Backup: backupKind.name(number), Last: number, Passed: passed}, dir: dir, db: db}
		fault := read(dir, backupKind, number, func(in *reader) error { return r.load(ctx, in) })
		if fault == nil {
			r.Gap = r.replay(ctx, c)
			r.flush()
		}
		if err := cmp.Or(errors.Join(r.failure, db.Close()), ctx.Err()); err != nil {
			return Restored{}, err
		}
		if err := cmp.Or(fault, r.Gap); errors.Is(err, errNewer) {
			return Restored{}, err
		}
		if fault == nil {
			return r.Restored, nil
		}
		passed = append(passed, fault)
	}
	return Restored{}, errors.Join(append(passed, fmt.Errorf("%w in %s", ErrNone, dir))...)
}

// restoration is one attempt, from one backup.
type restoration struct {
	Restored
	dir     disk.FS
	db      *meta.DB
	lineage lineage
	log     uint64 // the newest that the backup knows of
	pending meta.Changes
	failure error // of the new store, and so no fault of the backup
}

// apply gathers changes, so that small transactions share a commit.
func (r *restoration) apply(ctx context.Context, c meta.Changes) error {
	if r.pending = append(r.pending, c...); len(r.pending) >= dumpRun/4 {
		r.flush()
	}
	return cmp.Or(r.failure, ctx.Err())
}

func (r *restoration) flush() {
	if r.failure == nil {
		r.failure, r.pending = r.db.Replay(r.pending), r.pending[:0]
	}
}

func (r *restoration) load(ctx context.Context, in *reader) error {
	r.lineage, r.log, r.Made = in.lineage, in.log, in.made
	for {
		c, err := in.frame()
		if errors.Is(err, io.EOF) {
			return errTorn
		} else if err != nil || len(c) == 0 {
			return err
		}
		if err := r.apply(ctx, c); err != nil {
			return err
		}
	}
}

// replay applies the logs as far as they go unbroken, and returns why that may not be all.
func (r *restoration) replay(ctx context.Context, c contents) error {
	fault := fmt.Errorf("the log from transaction %d on is missing from %s", r.Last+1, r.dir)
	for i, first := range c.logs {
		if i+1 < len(c.logs) && c.logs[i+1] <= r.Last+1 {
			continue // the backup has all of it
		}
		if first > r.Last+1 {
			return cmp.Or(fault, fmt.Errorf("transactions %d to %d are in no log in %s", r.Last+1, first-1, r.dir))
		}
		// Whatever ends a log does no harm if the next begins there.
		fault = read(r.dir, logKind, first, func(in *reader) error { return r.replayLog(ctx, in) })
		if errors.Is(fault, errNewer) {
			return fault
		}
	}
	switch newest := c.backups[len(c.backups)-1]; {
	case fault != nil:
		return fault
	case c.logs[len(c.logs)-1] < r.log:
		return fmt.Errorf("%s is missing from %s", logKind.name(r.log), r.dir)
	case newest > r.Last:
		return fmt.Errorf("transactions %d to %d are in no log in %s", r.Last+1, newest, r.dir)
	case c.stale:
		return fmt.Errorf("the service has gone on without the backups in %s, with another backup.dir or with none", r.dir)
	}
	return nil
}

func (r *restoration) replayLog(ctx context.Context, in *reader) error {
	if in.lineage != r.lineage {
		return fmt.Errorf("%s in %s is the log of other metadata", logKind.name(in.number), r.dir)
	}
	for {
		number := in.next
		c, err := in.frame()
		if r.Torn = errors.Is(err, errTorn); r.Torn || errors.Is(err, io.EOF) {
			if number <= r.Last { // it ends before the backup was made
				return fmt.Errorf("%w before transaction %d", errTorn, r.Last)
			}
			return nil
		} else if err != nil {
			return fmt.Errorf("%w at transaction %d", err, number)
		}
		if number > r.Last {
			if err := r.apply(ctx, c); err != nil {
				return err
			}
			r.Last, r.Replayed = number, r.Replayed+1
		}
	}
}
