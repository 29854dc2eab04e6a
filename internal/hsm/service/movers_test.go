package service

import (
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/volume"
)

func TestMoverLeftOnLoopbackIsNoticed(t *testing.T) {
	t.Parallel()
	local, everywhere := &net.TCPAddr{IP: net.IPv6loopback}, &net.TCPAddr{IP: net.IPv4zero}
	m := &volume.Mover{Remote: mover.Remote{Address: "127.0.0.1:1"}}
	require.True(t, onlyLocal(m, everywhere))
	require.False(t, onlyLocal(m, local))
	m.OnServer = true // it listens on every interface, and joined through loopback
	require.False(t, onlyLocal(m, everywhere))
}
