package service_test

import (
	"context"
	"errors"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"

	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/hsmtest"
)

func TestFewStrangersMaySendARequest(t *testing.T) {
	t.Parallel()
	s := hsmtest.Start(t, hsmtest.Options{Simulated: true})
	conn, err := control.Dial(s.Address, "a wrong token", nil)
	require.NoError(t, err)
	defer conn.Close()
	ctx, cancel := context.WithTimeout(background, time.Minute)
	defer cancel()

	// No call sends its request, so only one that is refused unread has an answer.
	var last grpc.ClientStream
	for range 65 {
		last, err = conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true}, control.Data_Open_FullMethodName)
		require.NoError(t, err)
	}
	require.ErrorIs(t, control.FromStatus(ctx, last.RecvMsg(new(control.OpenReply))), syscall.EACCES)
	_, err = s.Client().Who(ctx)
	require.NoError(t, err)
}

func TestRequestMemoryIsLimitedForEachUser(t *testing.T) {
	t.Parallel()
	const limit, window = 1 << 20, 64 << 10
	s := startLimited(t, func(l *config.Limits) { l.RequestMemory = limit })
	token, err := s.Client().AddUser(background, "u1", false)
	require.NoError(t, err)
	conn, err := control.Dial(s.Address, token, nil)
	require.NoError(t, err)
	defer conn.Close()
	open := func(size int) error {
		_, err := control.NewDataClient(conn).Open(background, &control.OpenRequest{Path: strings.Repeat("x", size)})
		return err
	}

	// These calls send no request, and so stay in progress.
	ctx, cancel := context.WithTimeout(background, time.Minute)
	defer cancel()
	var last grpc.ClientStream
	for range limit/window + 1 {
		last, err = conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true}, control.Data_Open_FullMethodName)
		require.NoError(t, err)
	}
	require.ErrorContains(t, control.FromStatus(ctx, last.RecvMsg(new(control.OpenReply))), "limits.request_memory")
	_, err = s.Client().Who(ctx)
	require.NoError(t, err, "another user")
	cancel()

	for range 3 { // so each has given its memory back
		eventually(t, "a large request to be read", func() bool { return errors.Is(open(limit*3/4), syscall.ENAMETOOLONG) })
	}
	require.ErrorIs(t, open(limit+1), syscall.EAGAIN)
}
