package backup

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/meta"
)

const (
	// defaultLogLimit is the size at which a log brings on a backup, unless backups are larger still.
	defaultLogLimit = 64 << 20
	// retryAfter is the wait after a backup that failed.
	retryAfter = time.Minute
	dumpRun    = 1 << 20
)

// Bucket is the store's bucket for what concerns its backups.
const Bucket = "backup"

var lineageKey = []byte("lineage")

// Options are what a keeper is built from.
type Options struct {
	DB  *meta.DB
	Dir disk.FS
	Log *slog.Logger
	// Interval is the time between backups. Zero leaves only those at the start and
	// when the log has grown long.
	Interval time.Duration
	// Keep is how many backups stay, each with the logs since. It is at least 1.
	Keep int
	// LogLimit replaces the default size at which a log is long.
	LogLimit int64
}

// Keeper logs a store's transactions, and backs it up.
type Keeper struct {
	o       Options
	lineage lineage
	journal journal
	lock    io.Closer
	turn    chan struct{} // held through a backup
	failure atomic.Pointer[Failure]

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Failure says why the last backup failed, and since when none has succeeded.
type Failure struct {
	Err   error
	Since time.Time
}

// Failure returns nil unless the last backup failed.
func (k *Keeper) Failure() *Failure { return k.failure.Load() }

// Made describes a backup.
type Made struct {
	File   string
	Number uint64 // of its last transaction
	Bytes  int64
}

// Start takes charge of a directory, for a store that nobody is using yet. Once it
// returns, and until [Keeper.Stop], the directory is enough to restore all that the
// store has committed.
func Start(ctx context.Context, o Options) (_ *Keeper, err error) {
	o.Keep, o.LogLimit = max(o.Keep, 1), cmp.Or(o.LogLimit, defaultLogLimit)
	k := &Keeper{o: o, turn: make(chan struct{}, 1), journal: journal{dir: o.Dir, long: make(chan struct{}, 1), limit: o.LogLimit}}
	if k.lock, err = o.Dir.Lock(); err != nil {
		return nil, fmt.Errorf("the backups in %s: %w", o.Dir, err)
	}
	defer func() {
		if err != nil {
			k.journal.close()
			k.lock.Close()
		}
	}()
	c, err := list(o.Dir)
	if err != nil {
		return nil, err
	}
	if err := k.claim(c); err != nil {
		return nil, err
	}
	unbroken, err := k.catchUp(c)
	if err != nil {
		return nil, err
	}
	if !unbroken {
		if _, err := k.dump(ctx, k.journal.next); err != nil {
			return nil, err
		}
	}
	k.journal.header.lineage = k.lineage
	if err := k.journal.rotate(); err != nil {
		return nil, fmt.Errorf("cannot begin the metadata's log in %s: %w", o.Dir, err)
	}
	if c.stale {
		if err := errors.Join(o.Dir.Remove(staleName), o.Dir.SyncDir(".")); err != nil {
			return nil, err
		}
	}
	if !unbroken {
		k.prune()
	}
	o.DB.SetJournal(&k.journal)
	ctx, k.stop = context.WithCancel(context.WithoutCancel(ctx))
	k.workers.Go(func() { k.backUpInBackground(ctx, unbroken) })
	return k, nil
}

// claim gives the store a lineage if it has none, and refuses another store's directory.
func (k *Keeper) claim(c contents) error {
	err := k.o.DB.Update(func(tx *meta.Tx) error {
		if copy(k.lineage[:], tx.Get(Bucket, lineageKey)) > 0 {
			return nil
		}
		rand.Read(k.lineage[:])
		return tx.Put(Bucket, lineageKey, k.lineage[:])
	})
	if err != nil {
		return err
	}
	for kind, numbers := range map[kind][]uint64{backupKind: c.backups, logKind: c.logs} {
		for _, n := range numbers {
			foreign := false
			if err := read(k.o.Dir, kind, n, func(r *reader) error { foreign = r.lineage != k.lineage; return nil }); errors.Is(err, errNewer) {
				return err
			} else if foreign {
				return fmt.Errorf("%s holds the backups of other metadata: give this service a backup.dir of its own, or move them away", k.o.Dir)
			}
		}
	}
	return nil
}

// catchUp compares the store with the newest log, and reports whether the log can go
// on from where it ends. It completes a transaction that a crash left only in the log.
func (k *Keeper) catchUp(c contents) (unbroken bool, err error) {
	var have, logged uint64
	if err := k.o.DB.View(func(tx *meta.Tx) error { have = tx.Number(); return nil }); err != nil {
		return false, err
	}
	var missed meta.Changes
	if len(c.logs) > 0 {
		last := c.logs[len(c.logs)-1]
		logged = max(last, 1) - 1
		err := read(k.o.Dir, logKind, last, func(r *reader) error {
			for {
				changes, err := r.frame()
				if err != nil {
					return err
				}
				if logged++; logged == have+1 {
					missed = changes
				}
			}
		})
		if unbroken = errors.Is(err, io.EOF) || errors.Is(err, errTorn); !unbroken {
			k.o.Log.Warn("the metadata's log cannot be read, so a new backup takes its place", "error", err)
		}
	}
	if len(c.backups) == 0 || c.stale {
		unbroken = false
	} else if newest := c.backups[len(c.backups)-1]; newest > logged {
		unbroken, logged, missed = false, newest, nil
	}
	if logged == have+1 && missed != nil {
		// A killed server may have left it unsynced.
		if err := errors.Join(syncFile(k.o.Dir, logKind.name(c.logs[len(c.logs)-1])), k.o.DB.Replay(missed)); err != nil {
			return false, err
		}
		have++
	}
	if logged > have {
		return false, fmt.Errorf("the metadata ends at transaction %d, but its log in %s goes on to %d, so it is an old copy, "+
			"and to start on it would destroy newer data: run collio hsm restore --force, with the server's --dir and --config", have, k.o.Dir, logged)
	}
	k.journal.next = have + 1
	return unbroken && logged == have, nil
}

func syncFile(dir disk.FS, name string) error {
	f, err := dir.OpenFile(name, os.O_RDWR)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// Stop ends the background work. The store can commit nothing after it.
func (k *Keeper) Stop() {
	k.stop()
	k.workers.Wait()
	k.journal.close()
	k.lock.Close()
}

// backUpInBackground begins with a backup if now is set: the last one may be old, or damaged.
func (k *Keeper) backUpInBackground(ctx context.Context, now bool) {
	for long := k.journal.long; ; now = true {
		wait := k.o.Interval
		if now {
			long = k.journal.long
			if _, err := k.Backup(ctx); err != nil && ctx.Err() == nil {
				k.o.Log.Error("the metadata was not backed up; its log goes on", "error", err)
				wait, long = min(cmp.Or(wait, retryAfter), retryAfter), nil
			}
		}
		var due <-chan time.Time
		if wait > 0 {
			due = time.After(wait)
		}
		select {
		case <-ctx.Done():
			return
		case <-due:
		case <-long:
		}
	}
}

// Backup copies the store as it is at one moment, while transactions go on, and
// then prunes the directory.
func (k *Keeper) Backup(ctx context.Context) (Made, error) {
	select {
	case k.turn <- struct{}{}:
		defer func() { <-k.turn }()
	case <-ctx.Done():
		return Made{}, ctx.Err()
	}
	made, err := k.backUp(ctx)
	switch earlier := k.failure.Load(); {
	case err == nil:
		k.failure.Store(nil)
	case ctx.Err() != nil:
	case earlier != nil:
		k.failure.Store(&Failure{err, earlier.Since})
	default:
		k.failure.Store(&Failure{err, time.Now()})
	}
	return made, err
}

func (k *Keeper) backUp(ctx context.Context) (Made, error) {
	if err := k.journal.rotate(); err != nil {
		return Made{}, fmt.Errorf("cannot begin a new log in %s: %w", k.o.Dir, err)
	}
	select {
	case <-k.journal.long: // that was the old log
	default:
	}
	made, err := k.dump(ctx, k.journal.header.number) // which only a rotation changes
	if err == nil {
		k.prune()
	}
	return made, err
}

func (k *Keeper) prune() {
	if err := prune(k.o.Dir, k.o.Keep); err != nil {
		k.o.Log.Warn("cannot remove old backups", "error", err)
	}
}

// dump writes a backup, which appears whole or not at all.
func (k *Keeper) dump(ctx context.Context, log uint64) (made Made, err error) {
	dir := k.o.Dir
	defer func() {
		if err != nil {
			_ = dir.Remove(draftName) // the next backup overwrites what stays
			err = fmt.Errorf("cannot back up the metadata to %s: %w", dir, err)
		}
	}()
	f, err := dir.OpenFile(draftName, os.O_RDWR|os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return made, err
	}
	err = k.o.DB.View(func(tx *meta.Tx) error {
		h, frames := newHeader(k.lineage, tx.Number(), log), uint64(0)
		made.Number, made.File = h.number, backupKind.name(h.number)
		buffer := h.encode(backupKind)
		write := func(c meta.Changes) error {
			frames++
			buffer = h.appendFrame(buffer, frames, c)
			_, err := f.WriteAt(buffer, made.Bytes)
			made.Bytes, buffer = made.Bytes+int64(len(buffer)), buffer[:0]
			return cmp.Or(err, ctx.Err())
		}
		if err := tx.Dump(dumpRun, write); err != nil {
			return err
		}
		return write(nil)
	})
	if err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = dir.Rename(draftName, made.File)
	}
	if err != nil {
		return made, err
	}
	k.journal.mu.Lock()
	k.journal.limit = max(k.o.LogLimit, made.Bytes) // so that backups at most double what is written
	k.journal.mu.Unlock()
	return made, dir.SyncDir(".")
}

// Dir returns the name of the directory.
func (k *Keeper) Dir() string { return k.o.Dir.String() }
