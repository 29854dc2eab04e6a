package meta

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func dump(t *testing.T, db *DB) (all Changes) {
	require.NoError(t, db.View(func(tx *Tx) error {
		return tx.Dump(16, func(c Changes) error { all = append(all, c...); return nil })
	}))
	return all
}

func TestReplayRefusesANewerStore(t *testing.T) {
	db, _ := open(t, Options{})
	require.ErrorContains(t, db.Replay(Changes(nil).with(ownBucket, []byte(versionKey), Key(Version+1))), "use a newer collio")
}

// FuzzReplay demands all or nothing, and that a dump give back what was replayed.
func FuzzReplay(f *testing.F) {
	sample := Changes(nil).with("b", []byte("k"), []byte("v")).with("b", []byte("e"), []byte{}).with("b", []byte("k"), nil)
	f.Add([]byte(sample))
	f.Add([]byte(sample[:len(sample)-1]))
	f.Fuzz(func(t *testing.T, changes []byte) {
		db, path := open(t, Options{})
		before := dump(t, db)
		if db.Replay(slices.Clone(changes)) != nil {
			require.Equal(t, before, dump(t, db))
			return
		}
		copied, err := Open(filepath.Join(filepath.Dir(path), "copy"), Options{NoSync: true})
		require.NoError(t, err)
		defer copied.Close()
		require.NoError(t, copied.Update(func(tx *Tx) error { return tx.Delete(ownBucket, []byte(versionKey)) }))
		require.NoError(t, copied.Replay(append(Changes(nil).with(ownBucket, sequenceKey(commitSequence), nil), dump(t, db)...)))
		require.Equal(t, dump(t, db), dump(t, copied))
	})
}
