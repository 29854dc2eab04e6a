package ionode

import (
	"context"
	"net"
	"testing"

	"github.com/collio/collio/internal/base/wire"
)

// SetNetwork makes clients connect through connect until the test ends.
func SetNetwork(t *testing.T, connect func(ctx context.Context, network, address string) (net.Conn, error)) {
	newClient = func(s wire.Service) (wire.Client, error) {
		client, err := wire.ClientFromEnvironment(s)
		client.Connect = connect
		return client, err
	}
	t.Cleanup(func() { newClient = wire.ClientFromEnvironment })
}
