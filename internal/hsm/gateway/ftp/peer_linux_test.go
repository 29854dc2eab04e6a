package ftp

import (
	"fmt"
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/require"
)

// Linux has all of 127/8 on loopback, so a second address stands for another host.
func TestDataConnectionsAreThePeersAlone(t *testing.T) {
	p := startSite(t, Options{}).admin()
	p.put("STOR f", "private")
	port := p.passive()
	other, err := net.Listen("tcp", "127.0.0.2:"+port)
	require.NoError(t, err, "the gateway listens on its own address only")
	defer other.Close()

	p.do(150, "RETR f")
	stranger, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}).Dial("tcp", "127.0.0.1:"+port)
	require.NoError(t, err)
	defer stranger.Close()
	data, _ := io.ReadAll(stranger)
	require.Empty(t, data)
	data, err = io.ReadAll(dial(t, "127.0.0.1:"+port))
	require.NoError(t, err)
	require.Equal(t, "private", string(data))
	p.expect(226)

	n := other.Addr().(*net.TCPAddr).Port
	p.do(504, fmt.Sprintf("PORT 127,0,0,2,%d,%d", n>>8, n&0xff))
	p.do(504, fmt.Sprintf("EPRT |1|127.0.0.2|%d|", n))
	p.do(425, "RETR f")
}
