// Package ionodetest runs I/O nodes on loopback, inside a test's own process.
package ionodetest

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode"
	_ "github.com/collio/collio/storage/ionode" // the names that Start gives need it
)

// Token is the token of every node that Start runs.
var Token = wire.NewToken()

// Node is a running daemon.
type Node struct {
	*ionode.Daemon
	Address string
	// Stop shuts the node down, and waits for that. The end of the test does too.
	Stop func()
}

// Cluster is some nodes that serve one root.
type Cluster struct {
	Root  string
	Nodes []Node
}

// Start runs count nodes with the given settings, on a new root unless they name
// one. It sets COLLIO_TOKEN, so the test cannot be a parallel one.
func Start(t testing.TB, count int, config ionode.Config) *Cluster {
	t.Helper()
	return StartOn(t, count, config, func() (net.Listener, error) { return wire.Listen("127.0.0.1:0") })
}

// StartOn is Start on some other network than loopback.
func StartOn(t testing.TB, count int, config ionode.Config, listen func() (net.Listener, error)) *Cluster {
	t.Helper()
	t.Setenv(wire.EnvToken, string(Token))
	config.Token = Token
	if config.Root == "" {
		config.Root = t.TempDir()
	}
	c := &Cluster{Root: config.Root}
	for range count {
		daemon, err := ionode.New(config)
		require.NoError(t, err)
		listener, err := listen()
		require.NoError(t, err)
		ctx, cancel := context.WithCancel(context.Background())
		done := make(chan error, 1)
		go func() { done <- daemon.Serve(ctx, listener) }()
		stop := sync.OnceFunc(func() {
			cancel()
			if err := <-done; err != nil {
				t.Errorf("I/O node: %v", err)
			}
		})
		t.Cleanup(stop)
		c.Nodes = append(c.Nodes, Node{daemon, listener.Addr().String(), stop})
	}
	return c
}

// Name returns the name that reaches path through all the nodes.
func (c *Cluster) Name(path string) string {
	var addresses []string
	for _, n := range c.Nodes {
		addresses = append(addresses, n.Address)
	}
	return "ionode://" + strings.Join(addresses, ",") + "/" + path
}

// Certificate writes a self-signed certificate for an IP address, and its key.
func Certificate(t testing.TB, ip string) (certFile, keyFile string) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: ip}, // curl refuses a certificate with none
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.ParseIP(ip)},
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	require.NoError(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	write := func(kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), "tls.pem")
		require.NoError(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	return write("CERTIFICATE", cert), write("PRIVATE KEY", private)
}
