package control

import (
	"context"
	"errors"
	"fmt"
	"io"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/mover"
)

func TestErrorsKeepTheirErrno(t *testing.T) {
	ctx := t.Context()
	for _, cause := range []syscall.Errno{syscall.ENOENT, syscall.EACCES, syscall.ENOSPC, syscall.EDQUOT, syscall.EIO, syscall.ESTALE} {
		err := FromStatus(ctx, ToStatus(fmt.Errorf("call: %w", errno.Errorf(cause, "a name with \x1b and \xff"))))
		require.ErrorIs(t, err, cause)
		require.EqualError(t, err, `call: a name with \x1b and \xff`)
	}
	require.NoError(t, FromStatus(ctx, ToStatus(nil)))
	require.Equal(t, io.EOF, FromStatus(ctx, io.EOF))
	require.ErrorIs(t, FromStatus(ctx, status.Error(codes.Unavailable, "refused")), ErrUnreachable)
	require.ErrorIs(t, FromStatus(ctx, status.Error(codes.Unimplemented, "")), errors.ErrUnsupported)

	cancelled := status.Error(codes.Canceled, "")
	require.NotErrorIs(t, FromStatus(ctx, cancelled), context.Canceled, "the caller did not cancel")
	ctx, cancel := context.WithCancel(ctx)
	cancel()
	require.ErrorIs(t, FromStatus(ctx, cancelled), context.Canceled)
}

func FuzzShare(f *testing.F) {
	seed, err := proto.Marshal(NewShare(mover.Leg{Pieces: []mover.Piece{{Record: mover.Record{Device: 1, Length: 9}, Skip: 2, Length: 3, At: 4}}}))
	require.NoError(f, err)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, message []byte) {
		var s Share
		if proto.Unmarshal(message, &s) != nil {
			return
		}
		if pieces, err := s.Unpack(); err == nil && len(pieces) > 0 {
			again, err := NewShare(mover.Leg{Pieces: pieces}).Unpack()
			require.NoError(t, err)
			require.Equal(t, pieces, again)
		}
	})
}
