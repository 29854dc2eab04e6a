package names

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/meta"
)

var (
	admin = access.Caller{User: access.User{ID: access.AdminID, Admin: true}}
	owner = access.Caller{User: access.User{ID: 2, Name: "owner"}}
	other = access.Caller{User: access.User{ID: 3, Name: "other"}}
)

func at(path string) Ref { return Ref{Path: path} }

func errOf[T any](_ T, err error) error { return err }

func create(tx *meta.Tx, who access.Caller, path string) (Node, error) {
	n, _, err := Create(tx, who, at(path), 0o644, false, access.Write)
	return n, err
}

func newStore(t *testing.T) *meta.DB {
	db, err := meta.Open(filepath.Join(t.TempDir(), "meta"), meta.Options{NoSync: true})
	require.NoError(t, err)
	t.Cleanup(func() { db.Close() })
	require.NoError(t, db.Update(func(tx *meta.Tx) error {
		return errors.Join(access.Init(tx, wire.NewToken()), Init(tx),
			errOf(access.AddUser(tx, "owner", false, wire.NewToken())), errOf(access.AddUser(tx, "other", false, wire.NewToken())))
	}))
	return db
}

// inStore runs a test in one transaction, and checks what it leaves.
func inStore(t *testing.T, test func(tx *meta.Tx)) {
	require.NoError(t, newStore(t).Update(func(tx *meta.Tx) error {
		test(tx)
		return errors.Join(Check(tx)...)
	}))
}

func TestPathsCannotEscape(t *testing.T) {
	inStore(t, func(tx *meta.Tx) {
		dir, err := Mkdir(tx, owner, at("/../../d"), 0o755)
		require.NoError(t, err)
		file, err := create(tx, owner, "d/../../d/./f")
		require.NoError(t, err)
		require.NoError(t, errOf(MakeSymlink(tx, owner, "../../../..", at("d/up"))))
		require.NoError(t, errOf(MakeSymlink(tx, owner, "/d", at("d/absolute"))))
		for _, ref := range []Ref{at("d/up/d/f"), at("d/absolute/f"), at("//d//f"), {dir.ID, "f"}, {dir.ID, "/d/f"}, {dir.ID, "../d/f"}, {Node: file.ID}} {
			n, err := Lookup(tx, owner, ref, access.Read)
			require.NoError(t, err, ref)
			require.Equal(t, "/d/f", Path(tx, n.ID))
		}
		require.NoError(t, errOf(MakeSymlink(tx, owner, "/etc/passwd", at("d/out"))))
		require.ErrorIs(t, errOf(Stat(tx, owner, at("d/out"), true)), syscall.ENOENT)
		for _, path := range []string{"", "/", "d/.", "d/.."} {
			require.ErrorIs(t, RemoveDir(tx, admin, at(path)), syscall.EINVAL)
		}
	})
}

func TestLimits(t *testing.T) {
	db := newStore(t)
	do := func(f func(tx *meta.Tx) error) error { return db.Update(f) }
	mkdir := func(path string) error {
		return do(func(tx *meta.Tx) error { return errOf(Mkdir(tx, owner, at(path), 0)) })
	}
	rename := func(from, to string) error {
		return do(func(tx *meta.Tx) error { return errOf(Rename(tx, owner, at(from), at(to), true)) })
	}
	require.NoError(t, mkdir(strings.Repeat("n", MaxName)))
	require.ErrorIs(t, mkdir(strings.Repeat("n", MaxName+1)), syscall.ENAMETOOLONG)
	require.ErrorIs(t, mkdir(strings.Repeat("./", MaxPath/2)+"x"), syscall.ENAMETOOLONG)
	require.ErrorIs(t, mkdir("a\x00b"), syscall.EINVAL)
	require.ErrorIs(t, mkdir("\xff"), syscall.EINVAL)

	for depth := 1; depth <= MaxDepth; depth++ {
		require.NoError(t, mkdir(strings.Repeat("d/", depth)))
	}
	require.ErrorIs(t, mkdir(strings.Repeat("d/", MaxDepth+1)), syscall.ENAMETOOLONG)
	require.NoError(t, mkdir("e"))
	require.ErrorIs(t, rename("d", "e/d"), syscall.ENAMETOOLONG, "the bottom of d would be too deep")
	require.NoError(t, rename("d/d", "e/d"))
	require.ErrorIs(t, rename("e", "e/d/x"), syscall.EINVAL)

	require.NoError(t, do(func(tx *meta.Tx) error {
		for i := range MaxSymlinks + 1 {
			require.NoError(t, errOf(MakeSymlink(tx, owner, fmt.Sprint(i+1), at(fmt.Sprint(i)))))
		}
		require.NoError(t, errOf(create(tx, owner, fmt.Sprint(MaxSymlinks+1))))
		require.NoError(t, errOf(Stat(tx, owner, at("1"), true)))
		require.ErrorIs(t, errOf(Stat(tx, owner, at("0"), true)), syscall.ELOOP)
		return errors.Join(Check(tx)...)
	}))
}

func TestFileLastsUntilReleased(t *testing.T) {
	inStore(t, func(tx *meta.Tx) {
		old, err := create(tx, owner, "f")
		require.NoError(t, err)
		require.NoError(t, errOf(Link(tx, owner, at("f"), at("g"))))
		require.Equal(t, []string{"/f", "/g"}, Paths(tx, old.ID, 10))
		lost, err := Remove(tx, owner, at("g"))
		require.NoError(t, err)
		require.Zero(t, lost)

		draft, err := CreateUnnamed(tx, owner, at("f"), 0o600)
		require.NoError(t, err)
		require.ErrorIs(t, errOf(Link(tx, owner, Ref{Node: draft.ID}, at("h"))), syscall.ENOENT)
		require.ErrorIs(t, errOf(Publish(tx, owner, draft.ID, at("f"), false)), syscall.EEXIST)
		require.ErrorIs(t, errOf(Publish(tx, other, draft.ID, at("mine"), true)), syscall.EACCES)
		lost, err = Publish(tx, owner, draft.ID, at("f"), true)
		require.NoError(t, err)
		require.Equal(t, old.ID, lost)
		require.Equal(t, []uint64{old.ID}, Unnamed(tx))
		require.NoError(t, errOf(Get(tx, old.ID)))

		for id, want := range map[uint64]bool{old.ID: true, draft.ID: false} {
			released, err := Release(tx, id)
			require.NoError(t, err)
			require.Equal(t, want, released)
		}
		require.ErrorIs(t, errOf(Get(tx, old.ID)), syscall.ESTALE)
		next, err := create(tx, owner, "next")
		require.NoError(t, err)
		require.Greater(t, next.ID, draft.ID)
	})
}

func TestAccess(t *testing.T) {
	inStore(t, func(tx *meta.Tx) {
		allow := func(path string, r access.Rights) {
			require.NoError(t, errOf(Set(tx, owner, at(path), true, Change{Entries: []access.Entry{{User: other.ID, Rights: r}}})))
		}
		require.NoError(t, errOf(Mkdir(tx, owner, at("d"), 0o777)))
		require.NoError(t, errOf(create(tx, owner, "d/f")))
		require.NoError(t, errOf(create(tx, owner, "top")))

		// The answer must not tell a name that exists from one that does not.
		for _, path := range []string{"d/f", "d/missing", "d/f/x", "d/missing/x", "d/f/"} {
			require.ErrorIs(t, errOf(Stat(tx, other, at(path), true)), syscall.EACCES, path)
			require.ErrorIs(t, errOf(Mkdir(tx, other, at(path), 0)), syscall.EACCES, path)
			require.ErrorIs(t, errOf(Remove(tx, other, at(path))), syscall.EACCES, path)
		}

		// The root is sticky, and passes on no rights.
		require.NoError(t, errOf(create(tx, other, "mine")))
		require.ErrorIs(t, errOf(Lookup(tx, other, at("top"), access.Read)), syscall.EACCES)
		require.ErrorIs(t, errOf(Remove(tx, other, at("top"))), syscall.EACCES)
		require.ErrorIs(t, errOf(Rename(tx, other, at("mine"), at("top"), true)), syscall.EACCES)
		require.ErrorIs(t, errOf(CreateUnnamed(tx, other, at("top"), 0)), syscall.EACCES)

		allow("d/f", access.Read)
		require.NoError(t, errOf(Lookup(tx, other, at("d/f"), access.Read)))
		require.ErrorIs(t, errOf(create(tx, other, "d/f")), syscall.EACCES)
		require.ErrorIs(t, errOf(Link(tx, other, at("d/f"), at("kept"))), syscall.EACCES)

		// What is made in a shared directory is shared, in both directions.
		allow("d", access.Read|access.Write)
		require.NoError(t, errOf(create(tx, owner, "d/new")))
		require.NoError(t, errOf(create(tx, other, "d/theirs")))
		require.NoError(t, errOf(Lookup(tx, other, at("d/new"), access.Read|access.Write)))
		require.NoError(t, errOf(Lookup(tx, owner, at("d/theirs"), access.Read|access.Write)))

		require.ErrorIs(t, errOf(Set(tx, other, at("d/new"), true, Change{Mode: new(fs.ModePerm)})), syscall.EACCES)
		require.ErrorIs(t, errOf(Set(tx, owner, at("d/new"), true, Change{Owner: other.ID})), syscall.EACCES)
		require.NoError(t, errOf(Set(tx, admin, at("top"), true, Change{Owner: other.ID})))
		require.ErrorIs(t, errOf(Lookup(tx, owner, at("top"), access.Read)), syscall.EACCES)
	})
}

func TestUserIsShutOutInEitherOrder(t *testing.T) {
	out, open := access.Entry{User: other.ID}, access.Entry{User: access.Everyone, Rights: access.Read}
	for _, entries := range [][]access.Entry{{out, open}, {open, out}} {
		inStore(t, func(tx *meta.Tx) {
			require.NoError(t, errOf(create(tx, owner, "f")))
			require.NoError(t, errOf(Set(tx, owner, at("f"), true, Change{Entries: entries})))
			require.ErrorIs(t, errOf(Lookup(tx, other, at("f"), access.Read)), syscall.EACCES)
		})
	}
}

func TestReplacedFileStaysPrivate(t *testing.T) {
	inStore(t, func(tx *meta.Tx) {
		allow := func(who access.Caller, path string, user uint64, r access.Rights) {
			require.NoError(t, errOf(Set(tx, who, at(path), true, Change{Entries: []access.Entry{{User: user, Rights: r}}})))
		}
		require.NoError(t, errOf(Mkdir(tx, owner, at("d"), 0o777)))
		allow(owner, "d", other.ID, access.Read|access.Write)
		require.NoError(t, errOf(create(tx, owner, "d/f")))
		early, err := CreateUnnamed(tx, owner, at("d/f"), 0o666)
		require.NoError(t, err)
		allow(owner, "d/f", other.ID, 0)
		late, err := CreateUnnamed(tx, owner, at("d/f"), 0o666)
		require.NoError(t, err)
		require.ErrorIs(t, errOf(Lookup(tx, other, Ref{Node: late.ID}, access.Read)), syscall.EACCES)
		require.NoError(t, errOf(Publish(tx, owner, early.ID, at("d/f"), true)))
		n, err := Lookup(tx, other, at("d/f"), access.Read)
		require.ErrorIs(t, err, syscall.EACCES)
		require.Equal(t, fs.FileMode(0o644), n.Mode)

		require.NoError(t, errOf(create(tx, other, "d/bait")))
		allow(other, "d/bait", access.Everyone, access.Read)
		n, err = CreateUnnamed(tx, owner, at("d/bait"), 0o666)
		require.NoError(t, err)
		require.Equal(t, access.List{{User: other.ID, Rights: access.Read | access.Write}}, n.List)
	})
}

func TestLinkInAStickyDirectoryMisleadsNobody(t *testing.T) {
	inStore(t, func(tx *meta.Tx) {
		require.NoError(t, errOf(create(tx, owner, "precious")))
		require.NoError(t, errOf(MakeSymlink(tx, other, "precious", at("out"))))
		for _, who := range []access.Caller{owner, admin} {
			require.ErrorIs(t, errOf(create(tx, who, "out")), errPlanted)
			require.ErrorIs(t, errOf(CreateUnnamed(tx, who, at("out"), 0)), errPlanted)
			require.ErrorIs(t, errOf(Lookup(tx, who, at("out"), access.Control)), errPlanted)
			require.NoError(t, errOf(Stat(tx, who, at("out"), false)))
		}
		for _, maker := range []access.Caller{owner, admin} {
			require.NoError(t, errOf(MakeSymlink(tx, maker, "precious", at("trusted"))))
			require.NoError(t, errOf(create(tx, owner, "trusted")))
			require.NoError(t, errOf(Remove(tx, maker, at("trusted"))))
		}
	})
}

func TestTimeThatWasSetStandsUntilTheNextWrite(t *testing.T) {
	inStore(t, func(tx *meta.Tx) {
		require.NoError(t, errOf(create(tx, owner, "f")))
		written, past := time.Now(), time.Unix(1e9, 5)
		n, err := Set(tx, owner, at("f"), true, Change{Modified: &past})
		require.NoError(t, err)
		require.Equal(t, past, n.Written(written).Modified)
		written = time.Now().Add(time.Second)
		require.Equal(t, written, n.Written(written).Modified)
	})
}

func TestCheckFindsDamage(t *testing.T) {
	for want, damage := range map[string]func(tx *meta.Tx, n Node) error{
		"which is missing":        func(tx *meta.Tx, n Node) error { return tx.Delete(nodesBucket, meta.Key(n.ID)) },
		"its directory lacks":     func(tx *meta.Tx, _ Node) error { return tx.Delete(entriesBucket, entryKey(Root, "f")) },
		"does not know of its":    func(tx *meta.Tx, n Node) error { return tx.Delete(parentsBucket, parentKey(n.ID, Root, "f")) },
		"listed as an unnamed":    func(tx *meta.Tx, n Node) error { return tx.Put(unnamedBucket, meta.Key(n.ID), nil) },
		"is damaged":              func(tx *meta.Tx, n Node) error { return tx.Put(nodesBucket, meta.Key(n.ID), []byte{1}) },
		"1 names, and a count of": func(tx *meta.Tx, n Node) error { n.Links++; return put(tx, n) },
		"there is no user 9":      func(tx *meta.Tx, n Node) error { n.Owner = 9; return put(tx, n) },
	} {
		require.ErrorContains(t, newStore(t).Update(func(tx *meta.Tx) error {
			n, err := create(tx, owner, "f")
			require.NoError(t, errors.Join(err, damage(tx, n)))
			return errors.Join(Check(tx)...)
		}), want)
	}
}

var golden = Node{
	Guard: access.Guard{ID: 7, Owner: 2, Generation: 3, List: access.List{{User: 0, Rights: access.Read}, {User: 300, Rights: access.Write}}},
	Kind:  Symlink, Mode: 0o644, Links: 2, height: 5, Target: "../t",
	Accessed: time.Unix(1, 2), Modified: time.Unix(-3, 4), Changed: time.Unix(5, 6), stamped: time.Unix(7, 8),
}

func TestRecordOfVersion1(t *testing.T) {
	text, err := os.ReadFile("testdata/node-v1.hex")
	require.NoError(t, err)
	record, err := hex.DecodeString(strings.Join(strings.Fields(string(text)), ""))
	require.NoError(t, err)
	n, err := decode(7, record)
	require.NoError(t, err)
	require.Equal(t, golden, n)
	require.Equal(t, record, golden.encode())
}

func FuzzDecode(f *testing.F) {
	f.Add(golden.encode())
	f.Fuzz(func(t *testing.T, record []byte) {
		if n, err := decode(7, record); err == nil {
			again, err := decode(7, n.encode())
			require.NoError(t, err)
			require.Equal(t, n, again)
		}
	})
}
