package ftp

import (
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTwoDataConnectionsGetNothing(t *testing.T) {
	p := startSite(t, Options{}).admin()
	p.put("STOR f", "private")
	for _, command := range []string{"RETR f", "STOR f"} {
		address := "127.0.0.1:" + p.passive()
		conns := []net.Conn{dial(t, address), dial(t, address)}
		p.do(150, command)
		p.expect(425)
		for _, conn := range conns {
			data, _ := io.ReadAll(conn)
			require.Empty(t, data)
		}
	}
	require.Equal(t, "private", p.get("RETR f"))
}
