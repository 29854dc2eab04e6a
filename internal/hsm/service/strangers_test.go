package service_test

import (
	"context"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"

	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/hsmtest"
)

func TestFewStrangersMaySendARequest(t *testing.T) {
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
