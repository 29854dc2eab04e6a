package meta

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// Each page in turn is wiped, made to point outside the file, or cut off with all after it.
func TestDamageToAnyPageIsAnError(t *testing.T) {
	db, path := open(t, Options{})
	value := bytes.Repeat([]byte("v"), 200)
	const keys = 100
	require.NoError(t, db.Update(func(tx *Tx) (err error) {
		for i := range uint64(keys) {
			err = errors.Join(err, tx.Put("b", Key(i), value))
		}
		return err
	}))
	page := db.bolt.Info().PageSize
	require.NoError(t, db.Close())
	sound, err := os.ReadFile(path)
	require.NoError(t, err)

	const header = 16
	atOpen, inUse := 0, 0
	for at := 2 * page; at < len(sound); at += page {
		wiped, astray := slices.Clone(sound), slices.Clone(sound)
		clear(wiped[at : at+page])
		copy(astray[at+header:at+page], bytes.Repeat([]byte{0, 0x10, 0, 0, 0, 0, 0, 0}, page))
		for _, damaged := range [][]byte{wiped, astray, sound[:at]} {
			require.NoError(t, os.WriteFile(path, damaged, 0o600))
			db, err := Open(path, Options{NoSync: true})
			if err != nil {
				require.NotErrorIs(t, err, ErrInUse, "an earlier open has kept the lock")
				atOpen++
				continue
			}
			faults := db.Check()
			err = db.Batch(func(tx *Tx) (err error) {
				for i := range uint64(keys) {
					err = errors.Join(err, tx.Put("b", Key(i), nil))
				}
				return err
			})
			if err != nil {
				require.ErrorIs(t, err, ErrDamaged)
				require.NotEmpty(t, faults)
				inUse++
			}
			require.NoError(t, db.Close())
		}
	}
	require.Positive(t, atOpen)
	require.Positive(t, inUse)
}

func TestABugIsNotTakenForDamage(t *testing.T) {
	db, _ := open(t, Options{})
	require.PanicsWithValue(t, "bug", func() { _ = db.View(func(*Tx) error { panic("bug") }) })
	require.NoError(t, db.Update(put("a")))
}

func TestOnlyAFailedWriteLeavesNoDoubt(t *testing.T) {
	require.True(t, foundNoRoom(&fs.PathError{Op: "write", Err: syscall.ENOSPC}))
	require.False(t, foundNoRoom(&fs.PathError{Op: "write", Err: syscall.EIO}))
	require.False(t, foundNoRoom(syscall.ENOSPC), "as fdatasync gives it")
}
