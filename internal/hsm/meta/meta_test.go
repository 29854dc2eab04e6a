package meta

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func open(t *testing.T, o Options) (*DB, string) {
	path := filepath.Join(t.TempDir(), "store")
	o.NoSync = true
	db, err := Open(path, o)
	require.NoError(t, err)
	t.Cleanup(func() { db.Close() })
	return db, path
}

func keysOf(t *testing.T, db *DB, prefix, from string) (keys []string) {
	require.NoError(t, db.View(func(tx *Tx) error {
		for key := range tx.Scan("b", []byte(prefix), []byte(from)) {
			keys = append(keys, string(key))
		}
		return nil
	}))
	return keys
}

func put(key string) func(*Tx) error {
	return func(tx *Tx) error { return tx.Put("b", []byte(key), nil) }
}

func TestScan(t *testing.T) {
	db, _ := open(t, Options{})
	require.Empty(t, keysOf(t, db, "", ""))
	for _, key := range []string{"b2", "a", "b1", "c"} {
		require.NoError(t, db.Update(put(key)))
	}
	require.Equal(t, []string{"b1", "b2"}, keysOf(t, db, "b", "a"))
	require.Equal(t, []string{"b2"}, keysOf(t, db, "b", "b2"))
	require.Equal(t, []string{"b2", "c"}, keysOf(t, db, "", "b11"))
}

func TestOpenRefuses(t *testing.T) {
	db, path := open(t, Options{})
	_, err := Open(path, Options{ReadOnly: true})
	require.ErrorIs(t, err, ErrInUse)

	require.NoError(t, db.Update(func(tx *Tx) error { return tx.Put(ownBucket, []byte(versionKey), Key(Version+1)) }))
	require.NoError(t, db.Close())
	_, err = Open(path, Options{})
	require.ErrorContains(t, err, "use a newer collio")

	require.NoError(t, os.WriteFile(path, []byte("some text"), 0o600))
	_, err = Open(path, Options{})
	require.ErrorContains(t, err, path)
}

func TestFailedCommitChangesNothing(t *testing.T) {
	failure := errors.New("no power")
	db, _ := open(t, Options{BeforeCommit: func() error { return failure }})
	err := db.Update(func(tx *Tx) error {
		tx.OnCommit(func() { t.Error("called for a commit that failed") })
		return put("a")(tx)
	})
	require.ErrorIs(t, err, failure)
	require.ErrorIs(t, err, ErrCommit)
	require.Empty(t, keysOf(t, db, "", ""))
	require.NoError(t, db.Update(func(*Tx) error { return nil }), "with no change there is no commit")
}

func TestBatchSetsAFailureApart(t *testing.T) {
	db, _ := open(t, Options{})
	var committed []string
	once := func(key string) *update {
		return &update{f: func(tx *Tx) error {
			tx.OnCommit(func() { committed = append(committed, key) })
			if tx.Get("b", []byte(key)) != nil {
				return errors.Join(put("debris")(tx), os.ErrExist)
			}
			return put(key)(tx)
		}}
	}
	updates := []*update{once("a"), once("b"), once("a"), once("c")}
	db.runBatch(updates)
	for i, u := range updates {
		require.Equal(t, i == 2, u.err != nil, "update %d", i)
	}
	require.Equal(t, []string{"a", "b", "c"}, committed)
	require.Equal(t, committed, keysOf(t, db, "", ""))
}

func FuzzDecoder(f *testing.F) {
	f.Add([]byte("\x02ab\x01"), "text", uint64(5), uint64(1<<63))
	f.Fuzz(func(t *testing.T, junk []byte, text string, base, n uint64) {
		d := Decode(junk)
		require.LessOrEqual(t, len(d.Text())+d.Count(), len(junk))

		value := AppendDelta(AppendText(nil, text), base, n)
		d = Decode(value)
		require.Equal(t, text, d.Text())
		require.Equal(t, n, d.Delta(base))
		require.NoError(t, d.Finish())

		d = Decode(value[:len(value)-1])
		d.Text()
		d.Delta(base)
		require.ErrorIs(t, d.Finish(), ErrDamaged)
	})
}
