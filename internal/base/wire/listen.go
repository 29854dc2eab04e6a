package wire

import (
	"cmp"
	"fmt"
	"net"
	"strconv"
	"strings"
)

// Listen listens on "host:port". With no host, as in ":7000" or "7000", it
// listens on loopback: every interface has to be asked for, as 0.0.0.0 or [::].
func Listen(address string) (net.Listener, error) {
	full, err := listenAddress(address)
	if err != nil {
		return nil, err
	}
	return net.Listen("tcp", full)
}

func listenAddress(address string) (string, error) {
	clean := strings.TrimSpace(address)
	if !strings.Contains(clean, ":") {
		clean = ":" + clean
	}
	host, port, err := net.SplitHostPort(clean)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return "", fmt.Errorf("cannot listen on %q: give HOST:PORT, with a port from 0 (any) to 65535", address)
	}
	return net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port), nil
}

// IsLoopback reports whether only this host can reach a listener's address.
func IsLoopback(a net.Addr) bool {
	tcp, ok := a.(*net.TCPAddr)
	return ok && tcp.IP.IsLoopback()
}
