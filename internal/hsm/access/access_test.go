package access

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/meta"
)

func errOf[T any](_ T, err error) error { return err }

// inStore runs a test in one transaction, and returns the file that it leaves.
func inStore(t *testing.T, test func(tx *meta.Tx)) []byte {
	path := filepath.Join(t.TempDir(), "meta")
	db, err := meta.Open(path, meta.Options{NoSync: true})
	require.NoError(t, err)
	defer db.Close()
	require.NoError(t, db.Update(func(tx *meta.Tx) error {
		require.NoError(t, Init(tx, "first"))
		test(tx)
		return nil
	}))
	stored, err := os.ReadFile(path)
	require.NoError(t, err)
	return stored
}

func TestTokens(t *testing.T) {
	old, fresh := wire.NewToken(), wire.NewToken()
	stored := inStore(t, func(tx *meta.Tx) {
		require.NoError(t, Init(tx, "second"))
		require.ErrorIs(t, errOf(Authenticate(tx, "second")), syscall.EACCES, "Init must not replace a token")
		require.NoError(t, errOf(AddUser(tx, "reader", false, old)))
		require.ErrorIs(t, errOf(AddUser(tx, "reader", true, fresh)), syscall.EEXIST)
		for _, name := range []string{"", "everyone", "a b", "-a", "a=r", "a\n", strings.Repeat("a", 65)} {
			require.ErrorIs(t, errOf(AddUser(tx, name, false, fresh)), syscall.EINVAL, name)
		}
		who, err := Authenticate(tx, string(old))
		require.NoError(t, err)
		require.Equal(t, "reader", who.Name)
		require.ErrorIs(t, who.CheckAdmin(), syscall.EACCES)

		require.NoError(t, errOf(Revoke(tx, "reader")))
		require.ErrorIs(t, errOf(Revoke(tx, AdminName)), syscall.EINVAL)
		require.ErrorIs(t, errOf(Authenticate(tx, "")), syscall.EACCES)
		require.NoError(t, errOf(SetToken(tx, "reader", fresh)))
		require.ErrorIs(t, errOf(Authenticate(tx, string(old))), syscall.EACCES)
		require.NoError(t, errOf(Authenticate(tx, string(fresh))))
	})
	require.True(t, bytes.Contains(stored, []byte("reader")))
	require.False(t, bytes.Contains(stored, []byte(fresh)), "a token is stored only as its hash")
}

func TestList(t *testing.T) {
	with := func(l List, user uint64, r Rights) List {
		l, err := l.With(user, r)
		require.NoError(t, err)
		return l
	}
	l := with(with(with(nil, 5, Write), Everyone, Read), 4, 0)
	for user, want := range map[uint64]Rights{0: 0, 2: Read | Write | Control, 3: Read, 4: 0, 5: Write} {
		require.Equal(t, want, Caller{User: User{ID: user}}.Rights(Guard{Owner: 2, List: l}), user)
	}
	require.Equal(t, List{{5, Write}}, with(l, Everyone, 0))
	require.ErrorIs(t, errOf(l.With(6, Control)), syscall.EINVAL)
	for user := uint64(10); len(l) < MaxEntries; user++ {
		l = with(l, user, Read)
	}
	require.ErrorIs(t, errOf(l.With(1000, Read)), syscall.EINVAL)
}

func TestCapabilityFollowsItsMakersRights(t *testing.T) {
	inStore(t, func(tx *meta.Tx) {
		u, err := AddUser(tx, "reader", false, "token")
		require.NoError(t, err)
		maker, file := Caller{User: u}, Guard{ID: 9, Owner: AdminID, List: List{{u.ID, Read}}}
		require.ErrorIs(t, errOf(maker.Mint(tx, file, Read|Write)), syscall.EACCES)
		made, err := maker.Mint(tx, file, Read)
		require.NoError(t, err)
		holder, err := Authenticate(tx, made.Text())
		require.NoError(t, err)

		require.Equal(t, Read, holder.Rights(file))
		require.Equal(t, Read, holder.Rights(Guard{ID: 9, Owner: u.ID}), "the maker gains rights")
		require.Zero(t, holder.Rights(Guard{ID: 9, Owner: AdminID}), "the maker loses them")
		require.Zero(t, holder.Rights(Guard{ID: 10, Owner: u.ID}), "another file")
		require.Zero(t, holder.Rights(Guard{ID: 9, Owner: u.ID, Generation: 1}), "revoked")
		require.ErrorIs(t, errOf(holder.Mint(tx, file, Read)), syscall.EACCES)

		require.NoError(t, errOf(SetToken(tx, "reader", "new")))
		require.ErrorIs(t, errOf(Authenticate(tx, made.Text())), syscall.EACCES)
	})
}

func TestUserOfVersion1(t *testing.T) {
	want, err := os.ReadFile("testdata/user-v1.json")
	require.NoError(t, err)
	inStore(t, func(tx *meta.Tx) {
		require.JSONEq(t, string(want), string(tx.Get(usersBucket, meta.Key(AdminID))))
		var u User
		require.NoError(t, json.Unmarshal(want, &u))
		require.Equal(t, meta.Key(AdminID), tx.Get(tokensBucket, u.TokenHash))
	})
}
