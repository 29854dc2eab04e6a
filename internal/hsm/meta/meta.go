// Package meta is the storage service's metadata store: one bbolt file, with a
// version stamp and a single owner.
//
// Each part of the service keeps its own buckets and takes a [Tx], so that the
// service can change several parts in one transaction. Every change passes
// through [Tx.Put] and [Tx.Delete], and nothing else reaches the file.
package meta

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// Version is the format of the store and of every bucket in it.
const Version = 1

const (
	ownBucket  = "meta"
	versionKey = "version"
)

// ErrInUse refuses a store that another process has open.
var ErrInUse = errors.New("in use by another process")

// ErrUnreadable refuses a file that is too damaged to open.
var ErrUnreadable = errors.New("is damaged")

// ErrCommit marks an update that failed as it was being written, and so may be
// found done after a restart.
var ErrCommit = errors.New("cannot commit the metadata")

// Options are the ways to open a store. The zero value suits a server.
type Options struct {
	// ReadOnly opens a store that exists, and changes nothing.
	ReadOnly bool
	// BeforeCommit runs before each commit that changes something. An error
	// from it fails the transaction, which is how tests cut the power.
	BeforeCommit func() error
	// NoSync leaves out fsync, for tests that simulate their power cuts.
	NoSync bool
}

// DB is an open store. It is safe for concurrent use.
type DB struct {
	bolt         *bolt.DB
	beforeCommit func() error
	journal      Journal
	broken       atomic.Pointer[error]
	batches      Group[*update]
}

// Open opens the store in the file path, and creates it if it is missing.
func Open(path string, o Options) (*DB, error) {
	b, err := openBolt(path, o)
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("%s is %w: stop the server that runs on this directory first", path, ErrInUse)
	case errors.Is(err, ErrDamaged), errors.Is(err, bolterrors.ErrInvalid), errors.Is(err, bolterrors.ErrChecksum),
		err != nil && strings.Contains(err.Error(), "too small"):
		return nil, errUnreadable(path, err)
	case err != nil:
		return nil, fmt.Errorf("open the metadata in %s: %w", path, err)
	}
	// With a large map, bbolt would grow even an empty store by 16 MiB.
	b.AllocSize = 256 << 10
	db := &DB{bolt: b}
	if err := db.stamp(o); err != nil {
		if b.Close(); errors.Is(err, ErrDamaged) {
			return nil, errUnreadable(path, err)
		}
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	db.beforeCommit = o.BeforeCommit
	return db, nil
}

func errUnreadable(path string, cause error) error {
	return fmt.Errorf("%s %w (%s)", path, ErrUnreadable, strings.TrimSuffix(cause.Error(), ": "+ErrDamaged.Error()))
}

func openBolt(path string, o Options) (b *bolt.DB, err error) {
	// Growing the map waits for every reader, a backup included, and holds up all new ones.
	room := 256 << 20
	if info, err := os.Stat(path); err == nil {
		room += 2 * int(info.Size())
	}
	var file *os.File
	err = guard(func() (err error) {
		b, err = bolt.Open(path, 0o600, &bolt.Options{
			Timeout:         200 * time.Millisecond,
			ReadOnly:        o.ReadOnly,
			NoSync:          o.NoSync,
			NoGrowSync:      o.NoSync,
			NoStatistics:    true,
			FreelistType:    bolt.FreelistMapType,
			PreLoadFreelist: true, // under the guard
			InitialMmapSize: room,
			OpenFile: func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
				file, err = os.OpenFile(name, flag, mode)
				return file, err
			},
		})
		return err
	})
	if errors.Is(err, ErrDamaged) {
		// After a panic bbolt has let go of nothing, and its map would keep the lock past a close.
		err = errors.Join(err, syscall.Flock(int(file.Fd()), syscall.LOCK_UN), file.Close())
	}
	return b, err
}

// stamp checks the store's version, or gives one to an empty store.
func (db *DB) stamp(o Options) error {
	var empty bool
	err := db.View(func(tx *Tx) error {
		if err := tx.checkLength(); err != nil {
			return err
		}
		first, _ := tx.bolt.Cursor().First()
		if empty = first == nil; empty && !o.ReadOnly {
			return nil
		}
		switch v := tx.Get(ownBucket, []byte(versionKey)); {
		case len(v) != 8:
			return errors.New("this is not the metadata of a Collio storage service")
		case Uint64(v) > Version:
			return errNewer(Uint64(v))
		}
		return nil
	})
	if err != nil || !empty {
		return err
	}
	err = db.Update(func(tx *Tx) error { return tx.Put(ownBucket, []byte(versionKey), Key(Version)) })
	if err != nil || o.NoSync {
		return err
	}
	// bbolt syncs its file, but not the directory that names it.
	dir, err := os.Open(filepath.Dir(db.bolt.Path()))
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

func errNewer(version uint64) error {
	return fmt.Errorf("the metadata has format %d and this program reads up to %d: use a newer collio", version, Version)
}

// Close waits for transactions in progress, and lets go of the file.
func (db *DB) Close() error { return db.bolt.Close() }

// View runs f on a snapshot. It must not start another transaction.
func (db *DB) View(f func(*Tx) error) error {
	b, err := db.bolt.Begin(false)
	if err != nil {
		return err
	}
	defer func() { _ = b.Rollback() }() // fails only if it has ended
	return guard(func() error { return f(&Tx{bolt: b}) })
}

// Update runs f, alone, and makes its changes durable unless it fails. It must
// not start another transaction. If f changes nothing, nothing is written.
func (db *DB) Update(f func(*Tx) error) error {
	b, err := db.bolt.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = b.Rollback() }() // does nothing after Commit
	tx := &Tx{bolt: b, recording: db.journal != nil}
	if err := guard(func() error { return f(tx) }); err != nil {
		return err
	}
	if !tx.changed {
		_ = b.Rollback() // fails only if it has ended
	} else if err := db.commit(tx); err != nil {
		return fmt.Errorf("%w: %w", ErrCommit, err)
	}
	for _, done := range tx.committed {
		done()
	}
	return nil
}

// Key encodes numbers so that keys sort as the numbers do.
func Key(numbers ...uint64) []byte {
	key := make([]byte, 0, 8*len(numbers))
	for _, n := range numbers {
		key = binary.BigEndian.AppendUint64(key, n)
	}
	return key
}

// Uint64 decodes the first number of a [Key]. It returns 0 if b is too short.
func Uint64(b []byte) uint64 {
	if len(b) < 8 {
		return 0
	}
	return binary.BigEndian.Uint64(b)
}
