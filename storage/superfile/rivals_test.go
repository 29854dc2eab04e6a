package superfile

import (
	"bytes"
	"context"
	"fmt"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/internal/testkit/s3test"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/s3"
)

// alias is another scheme for the same objects, so that within this process
// only the storage's locks keep order.
type alias struct{}

func (alias) Open(ctx context.Context, path string, o storage.Options) (storage.File, error) {
	return storage.Open(ctx, "s3://"+path, o)
}

func (alias) Remove(ctx context.Context, path string) error { return storage.Remove(ctx, "s3://"+path) }

func (alias) LockName(ctx context.Context, path string) (func() error, error) {
	return storage.LockName(ctx, "s3://"+path)
}

func aliasOf(name string) string {
	schemes++
	scheme := fmt.Sprint("alias", schemes)
	storage.Register(scheme, alias{})
	return scheme + name[len("s3"):]
}

// membersTogether has writers open, write and close members of one archive at once.
func membersTogether(t *testing.T, name string, want map[string]string) {
	var group errgroup.Group
	for i := range 4 {
		member, d := fmt.Sprint("m", i), Driver(aliasOf(name), Container)
		want[member] = member
		group.Go(func() error {
			f, err := d.Open(t.Context(), member, storage.Options{Write: true, Create: true})
			if err != nil {
				return err
			}
			return inTurn(t.Context(), nil, write(f, []byte(member), 0), f.Close)
		})
	}
	require.NoError(t, group.Wait())
	require.Equal(t, want, contents(t, name))
	require.Equal(t, want, asTar(t, open(t, name, Whole).data))
}

func TestAppendsToAnObjectTakeTurns(t *testing.T) {
	membersTogether(t, s3test.Fake(t).Use(t)+"a.tar", map[string]string{})
}

func TestAnOpenMemberOutlivesAppendsToItsObject(t *testing.T) {
	name, big := s3test.Fake(t).Use(t)+"a.tar", append(bytes.Repeat([]byte("."), maxSmall), "the end"...)
	require.NoError(t, Create(t.Context(), name, storage.Options{}, List(Bytes("gone", nil), Bytes("a", []byte("a")), Bytes("b", []byte("b")), Bytes("big", big))))
	d, files := Driver(name, Container), map[string]storage.File{}
	for _, member := range []string{"a", "b", "big"} {
		f, err := d.Open(t.Context(), member, storage.Options{Read: true})
		require.NoError(t, err)
		defer f.Close(t.Context())
		files[member] = f
	}
	require.NoError(t, Append(t.Context(), name, storage.Options{}, List(Bytes("b", []byte("B")))))
	require.NoError(t, d.Remove(t.Context(), "gone"))
	got := make([]byte, 8)
	_, err := files["a"].ReadList(t.Context(), at(got[:1], 0))
	require.NoError(t, err)
	_, err = files["big"].ReadList(t.Context(), at(got[1:], maxSmall))
	require.NoError(t, err)
	require.Equal(t, "athe end", string(got))
	_, err = files["b"].ReadList(t.Context(), at(got, 0))
	require.ErrorIs(t, err, syscall.ESTALE)
}

func TestAnAppendDuringAnOpen(t *testing.T) {
	for _, mode := range []Mode{Container, Whole} {
		name, disk := create(t, "a.tar", sourcesOf(before)), faulty.New()
		disk.Inject(faulty.Nth(1, faulty.Read), func(ctx context.Context, _ faulty.Call) error {
			return Append(ctx, name, storage.Options{}, List(Bytes("long", make([]byte, 9000))))
		})
		require.NotNil(t, open(t, disk.Name(name), mode).index.byName["long"])
	}
}

func TestTheSecondWriterOfAMemberIsRefused(t *testing.T) {
	name, ctx := create(t, "a.tar", sourcesOf(before)), t.Context()
	d := Driver(name, Container)
	for _, member := range []string{"a", "new"} {
		var files [3]storage.File
		for i := range files {
			var err error
			files[i], err = d.Open(ctx, member, storage.Options{Write: true, Create: true})
			require.NoError(t, err)
		}
		require.NoError(t, inTurn(ctx, nil, write(files[0], []byte("winner"), 0), files[0].Close))
		require.ErrorIs(t, inTurn(ctx, nil, write(files[1], []byte("loser"), 0), files[1].Close), syscall.ESTALE)
		require.NoError(t, files[2].Close(ctx), "it only opened the member")
		require.Equal(t, "winner", contents(t, name)[member])
	}
}
