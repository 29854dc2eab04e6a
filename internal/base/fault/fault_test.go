package fault

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestErrorsKeepTheirMeaningBetweenRanks(t *testing.T) {
	for _, c := range []struct {
		err    error
		class  Class
		causes []error
	}{
		{&fs.PathError{Op: "write", Path: "f", Err: syscall.ENOSPC}, NoSpace, []error{syscall.ENOSPC}},
		{syscall.ENOENT, NoSuchFile, []error{syscall.ENOENT, fs.ErrNotExist}},
		{syscall.EACCES, Access, []error{fs.ErrPermission}},
		{syscall.EIO, IO, []error{syscall.EIO}},
		{fmt.Errorf("late: %w", context.DeadlineExceeded), Canceled, []error{context.DeadlineExceeded}},
		{fmt.Errorf("outer: %w", New(Type, "inner")), Type, nil},
		{fmt.Errorf("bad: %w", Count), Count, nil},
		{errors.New("unheard of"), IO, nil},
	} {
		got := From(9, Decode(Encode(3, c.err)))
		require.Equal(t, c.err.Error(), got.Error())
		require.Equal(t, 3, got.Rank)
		require.ErrorIs(t, got, c.class)
		require.NotErrorIs(t, got, Quota)
		for _, cause := range c.causes {
			require.ErrorIs(t, got, cause)
		}
	}
	require.NoError(t, Decode(Encode(3, nil)))
}

func FuzzDecode(f *testing.F) {
	f.Add(Encode(1, syscall.ENOSPC))
	f.Add([]byte{200})
	f.Fuzz(func(t *testing.T, b []byte) {
		err := Decode(b)
		require.Equal(t, len(b) == 0, err == nil)
		if err != nil {
			require.Equal(t, Classify(err), Classify(Decode(Encode(0, err))))
		}
	})
}
