package meta

import (
	"bytes"
	"iter"

	bolt "go.etcd.io/bbolt"
)

// Tx is a transaction, for one goroutine. A bucket exists from its first Put,
// and reads as empty before that. Slices that a Tx returns are read-only, and
// valid only until it ends; slices given to Put must not change until then.
type Tx struct {
	bolt      *bolt.Tx
	buckets   map[string]*bolt.Bucket
	changed   bool
	committed []func()
	recording bool
	changes   Changes // if recording
}

func (tx *Tx) bucket(name string) *bolt.Bucket {
	b := tx.buckets[name]
	if b == nil {
		if b = tx.bolt.Bucket([]byte(name)); b != nil {
			if tx.buckets == nil {
				tx.buckets = make(map[string]*bolt.Bucket)
			}
			tx.buckets[name] = b
		}
	}
	return b
}

// Get returns the value of key, or nil if there is none.
func (tx *Tx) Get(bucket string, key []byte) []byte {
	if b := tx.bucket(bucket); b != nil {
		return b.Get(key)
	}
	return nil
}

// Put sets the value of key, which must not be empty.
func (tx *Tx) Put(bucket string, key, value []byte) error {
	b := tx.bucket(bucket)
	if b == nil {
		var err error
		if b, err = tx.bolt.CreateBucket([]byte(bucket)); err != nil {
			return err
		}
	}
	if value == nil {
		value = []byte{} // so that Get can tell it from no value
	}
	return tx.note(bucket, key, value, b.Put(key, value))
}

// Delete removes key, if it is there.
func (tx *Tx) Delete(bucket string, key []byte) error {
	b := tx.bucket(bucket)
	if b == nil {
		return nil
	}
	return tx.note(bucket, key, nil, b.Delete(key))
}

// note remembers a change, unless it failed.
func (tx *Tx) note(bucket string, key, value []byte, err error) error {
	if tx.changed = true; tx.recording && err == nil {
		tx.changes = tx.changes.with(bucket, key, value)
	}
	return err
}

// Scan yields, in order, the keys that begin with prefix and are not less than
// from. Both may be nil. The loop must not change the bucket.
func (tx *Tx) Scan(bucket string, prefix, from []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		b := tx.bucket(bucket)
		if b == nil {
			return
		}
		start := prefix
		if bytes.Compare(from, prefix) > 0 {
			start = from
		}
		c := b.Cursor()
		for k, v := c.Seek(start); k != nil && bytes.HasPrefix(k, prefix); k, v = c.Next() {
			if !yield(k, v) {
				return
			}
		}
	}
}

func (tx *Tx) bucketNames() iter.Seq[string] {
	return func(yield func(string) bool) {
		c := tx.bolt.Cursor()
		for name, _ := c.First(); name != nil; name, _ = c.Next() {
			if !yield(string(name)) {
				return
			}
		}
	}
}

// NextID returns the next number of the named sequence, starting at 1. A number
// from a transaction that commits is never returned again.
func (tx *Tx) NextID(sequence string) (uint64, error) { return tx.NextIDs(sequence, 1) }

// NextIDs takes n numbers in a row, and returns the first.
func (tx *Tx) NextIDs(sequence string, n uint64) (uint64, error) {
	last := tx.LastID(sequence)
	return last + 1, tx.Put(ownBucket, sequenceKey(sequence), Key(last+n))
}

// LastID returns the highest number taken from the sequence, or 0.
func (tx *Tx) LastID(sequence string) uint64 {
	return Uint64(tx.Get(ownBucket, sequenceKey(sequence)))
}

func sequenceKey(name string) []byte { return []byte("sequence/" + name) }

// OnCommit has f called once an Update has succeeded, before it returns.
// Another transaction may have begun by then.
func (tx *Tx) OnCommit(f func()) { tx.committed = append(tx.committed, f) }
