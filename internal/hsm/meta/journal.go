package meta

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	bolt "go.etcd.io/bbolt"
)

// commitSequence numbers the transactions that change something, with or without a
// journal, so that a journal can tell when it has missed one.
const commitSequence = "commits"

// Changes is a run of puts and deletes. Each is a bucket and a key, as [AppendText]
// writes them, and then 0 for a delete, or 1 and the value.
type Changes []byte

func appendBytes(b, text []byte) []byte { return append(Append(b, len(text)), text...) }

// with adds a change. A nil value is a delete.
func (c Changes) with(bucket string, key, value []byte) Changes {
	c = appendBytes(AppendText(c, bucket), key)
	if value == nil {
		return append(c, 0)
	}
	return appendBytes(append(c, 1), value)
}

// Journal keeps each transaction before the store does, and so before anybody can
// see it or act on it.
type Journal interface {
	// Record makes a transaction durable and then calls commit. If that fails with
	// an error that does not match [ErrInDoubt], it takes the transaction back.
	Record(number uint64, c Changes, commit func() error) error
}

// ErrInDoubt marks a failed commit that may have reached the disk. The store takes
// no more until it is opened again.
var ErrInDoubt = errors.New("check the disk, and restart the server")

// SetJournal sends all later transactions through j. None may be in progress.
func (db *DB) SetJournal(j Journal) { db.journal = j }

// Number returns that of the last transaction that tx can see.
func (tx *Tx) Number() uint64 { return tx.LastID(commitSequence) }

func (db *DB) commit(tx *Tx) error {
	if broken := db.broken.Load(); broken != nil {
		return *broken
	}
	var number uint64
	if err := guard(func() (err error) { number, err = tx.NextID(commitSequence); return err }); err != nil {
		return err
	}
	if db.journal == nil {
		return db.write(tx.bolt)
	}
	return db.journal.Record(number, tx.changes, func() error { return db.write(tx.bolt) })
}

func (db *DB) write(b *bolt.Tx) error {
	if db.beforeCommit != nil {
		if err := db.beforeCommit(); err != nil {
			return err
		}
	}
	err := guard(b.Commit)
	if err != nil && !foundNoRoom(err) {
		// After a failed fsync, memory may show pages that the disk lacks.
		db.broken.Store(new(fmt.Errorf("an earlier commit failed (%w); %w", err, ErrInDoubt)))
		return fmt.Errorf("%w; %w", err, ErrInDoubt)
	}
	return err
}

// foundNoRoom reports whether a commit failed at a write, for lack of space, and so has
// left no trace. NFS and thin volumes report that at the sync instead, when the commit may
// be in place; bbolt gives that errno bare.
func foundNoRoom(err error) bool {
	_, atWrite := errors.AsType[*fs.PathError](err)
	return atWrite && (errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT))
}

// Dump gives all that tx can see to yield, as puts, in runs of about size bytes that
// are valid only during the call.
func (tx *Tx) Dump(size int, yield func(Changes) error) error {
	var run Changes
	for bucket := range tx.bucketNames() {
		for key, value := range tx.Scan(bucket, nil, nil) {
			if value == nil {
				value = []byte{}
			}
			if run = run.with(bucket, key, value); len(run) >= size {
				if err := yield(run); err != nil {
					return err
				}
				run = run[:0]
			}
		}
	}
	if len(run) == 0 {
		return nil
	}
	return yield(run)
}

// Replay applies changes from a journal or a dump, in one commit that is neither
// numbered nor recorded: they carry their own numbers.
func (db *DB) Replay(c Changes) error {
	b, err := db.bolt.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = b.Rollback() }() // does nothing after Commit
	if err := guard(func() error { return (&Tx{bolt: b}).apply(c) }); err != nil {
		return err
	}
	return db.write(b)
}

func (tx *Tx) apply(c Changes) (err error) {
	in := Decode(c)
	for len(in.rest) > 0 && err == nil {
		bucket, key := in.Text(), []byte(in.Text())
		if in.UpTo(1) == 0 {
			err = tx.Delete(bucket, key)
		} else {
			err = tx.Put(bucket, key, []byte(in.Text()))
		}
	}
	if err = errors.Join(in.Finish(), err); err != nil {
		return err
	}
	if v := Uint64(tx.Get(ownBucket, []byte(versionKey))); v > Version {
		return errNewer(v)
	}
	return nil
}
