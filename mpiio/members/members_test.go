package members

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/testkit/faulty"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/superfile"
	"github.com/collio/collio/transport"
)

// add has each of ranks append its share, and returns each one's error.
func add(t *testing.T, archive string, ranks int, share func(rank int) []File) []error {
	errs := make([]error, ranks)
	require.NoError(t, transport.Run(t.Context(), ranks, func(ctx context.Context, c transport.Comm) error {
		errs[c.Rank()] = Append(ctx, c, archive, storage.Options{}, share(c.Rank())...)
		return nil
	}))
	return errs
}

func requireHolds(t *testing.T, archive string, want []File) {
	a, err := superfile.Open(t.Context(), archive, superfile.Options{})
	require.NoError(t, err)
	defer a.Close(t.Context())
	got := slices.Collect(a.Members())
	require.Len(t, got, len(want))
	for i, f := range want {
		require.Equal(t, f.Name, got[i].Name)
		data, err := fs.ReadFile(a.FS(t.Context()), f.Name)
		require.NoError(t, err)
		require.True(t, bytes.Equal(f.Data, data), f.Name)
	}
}

// uneven gives rank r that many files.
func uneven(step string) func(int) []File {
	return func(rank int) (files []File) {
		for i := range rank {
			files = append(files, File{fmt.Sprintf("%s/%d-%d", step, rank, i), bytes.Repeat([]byte{byte(rank)}, 300*i)})
		}
		return files
	}
}

func all(ranks int, share func(int) []File) (files []File) {
	for rank := range ranks {
		files = append(files, share(rank)...)
	}
	return files
}

func TestCallsDoNotGrowWithRanks(t *testing.T) {
	driver := faulty.New()
	archive := driver.Name(filepath.Join(t.TempDir(), "a.tar"))
	var want []File
	var calls []int
	for _, ranks := range []int{2, 3, 16} {
		driver.Reset()
		share := uneven(fmt.Sprint(ranks))
		require.Equal(t, make([]error, ranks), add(t, archive, ranks, share))
		calls = append(calls, driver.Count(faulty.Open, faulty.Write))
		want = append(want, all(ranks, share)...)
		requireHolds(t, archive, want)
	}
	assert.Equal(t, calls[1], calls[2])
}

func TestSeveralRounds(t *testing.T) {
	defer func(size int64) { roundSize = size }(roundSize)
	roundSize = 2500 // two shares
	archive, data := "mem://rounds.tar", bytes.Repeat([]byte("0123456789"), 100)
	share := func(rank int) []File { return []File{{fmt.Sprint(rank), data[rank:]}} }
	require.Equal(t, make([]error, 5), add(t, archive, 5, share))
	requireHolds(t, archive, all(5, share))
	require.NoError(t, storage.Remove(t.Context(), archive))

	for _, err := range add(t, "/no/such/directory/a.tar", 5, share) {
		assert.ErrorIs(t, err, fs.ErrNotExist)
	}
}

func TestOneFailureIsEveryRanksAndAddsNothing(t *testing.T) {
	driver := faulty.New()
	archive := driver.Name(filepath.Join(t.TempDir(), "a.tar"))
	require.Equal(t, make([]error, 4), add(t, archive, 4, uneven("first")))

	for _, err := range add(t, archive, 4, func(rank int) []File { return []File{{Name: []string{"a", "b", "../c", "d"}[rank]}} }) {
		assert.ErrorContains(t, err, `"../c" leads outside`)
	}
	driver.Inject(faulty.Nth(1, faulty.Write), faulty.Fail(syscall.ENOSPC))
	for _, err := range add(t, archive, 4, uneven("second")) {
		assert.ErrorIs(t, err, syscall.ENOSPC)
	}
	requireHolds(t, archive, all(4, uneven("first")))
}
