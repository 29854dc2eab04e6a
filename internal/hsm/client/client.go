// Package client is the Go client of the storage service. The hsm driver, the
// commands and the gateways all use it.
//
// A [Client] acts with one credential: a user's token, or a capability. Errors match
// the errno that POSIX would give. A call fails, rather than waits, if the server is
// down or has gone silent.
package client

import (
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
)

// Options says how to reach a server, and as whom.
type Options struct {
	Credential string      // a token, or the text of a capability
	TLS        *tls.Config // nil for none; clients share a connection only if they share this
	// Timeout is how long a peer may be silent. Zero means [wire.DefaultTimeout].
	Timeout time.Duration
}

// trusted keeps one TLS configuration for each value of COLLIO_TLS_CA.
var trusted sync.Map

// FromEnvironment returns the options that COLLIO_TOKEN, COLLIO_TLS_CA and
// COLLIO_TIMEOUT give.
func FromEnvironment() (Options, error) {
	token, err := wire.ParseToken([]byte(os.Getenv(wire.EnvToken)))
	if err != nil {
		return Options{}, errno.Errorf(syscall.EACCES, "%s %v (set it to a user's token or a capability; the first token is in the server's admin.token)", wire.EnvToken, err)
	}
	return FromEnvironmentAs(string(token))
}

// FromEnvironmentAs is [FromEnvironment] with a credential in place of COLLIO_TOKEN.
func FromEnvironmentAs(credential string) (o Options, err error) {
	o.Credential = credential
	if trust := strings.TrimSpace(os.Getenv(wire.EnvTrust)); trust != "" {
		config, ok := trusted.Load(trust)
		if !ok {
			if config, err = wire.ClientTLS(trust); err != nil {
				// Not wrapped: callers would take a missing certificate for a missing data file.
				return Options{}, fmt.Errorf("%s: %s", wire.EnvTrust, err.Error())
			}
			config, _ = trusted.LoadOrStore(trust, config)
		}
		o.TLS = config.(*tls.Config)
	}
	if text := strings.TrimSpace(os.Getenv(wire.EnvTimeout)); text != "" {
		if o.Timeout, err = wire.ParseTimeout(text); err != nil {
			return Options{}, fmt.Errorf("%s: %w", wire.EnvTimeout, err)
		}
	}
	return o, nil
}

// Scheme begins the names of the storage service.
const Scheme = "hsm://"

// Split takes apart "host:port/path", with or without [Scheme] before it. The
// path that it returns begins with a slash.
func Split(name string) (address, path string, err error) {
	address, path, _ = strings.Cut(strings.TrimPrefix(name, Scheme), "/")
	host, port, err := net.SplitHostPort(address)
	number, _ := strconv.ParseUint(port, 10, 32)
	if err != nil || host == "" || number == 0 || number > 65535 || strings.ContainsAny(host, " @,?#") {
		return "", "", errno.Errorf(syscall.EINVAL, "%.80q is not a host and a port (write hsm://host:port/path, as hsm://%s/data)", address, control.DefaultAddress)
	}
	return net.JoinHostPort(strings.ToLower(host), strconv.FormatUint(number, 10)), "/" + path, nil
}

// Client calls one server with one credential. It is safe for concurrent use.
type Client struct {
	address string
	options Options
	conn    *connection
	users   atomic.Int64

	data   control.DataClient
	names  control.NamesClient
	access control.AccessClient
	locks  control.LocksClient
}

// Dial returns a client of the server at "host:port". It is cheap: the clients in a
// process share a connection, which is made at the first call.
func Dial(address string, o Options) (*Client, error) {
	if o.Timeout <= 0 {
		o.Timeout = wire.DefaultTimeout
	}
	if len(o.Credential) > wire.MaxToken {
		return nil, errno.Errorf(syscall.EACCES, "a token has at most %d bytes", wire.MaxToken)
	}
	conn, err := share(destination{address, o.TLS, o.Timeout})
	if err != nil {
		return nil, err
	}
	calls := caller{conn, o.Credential}
	c := &Client{
		address: address, options: o, conn: conn,
		data: control.NewDataClient(calls), names: control.NewNamesClient(calls),
		access: control.NewAccessClient(calls), locks: control.NewLocksClient(calls),
	}
	c.users.Store(1)
	return c, nil
}

// DialName is [Dial] for the server in an hsm:// name, with the options of the
// environment. It also returns the name's path.
func DialName(name string) (*Client, Ref, error) {
	address, path, err := Split(name)
	if err != nil {
		return nil, Ref{}, err
	}
	o, err := FromEnvironment()
	if err != nil {
		return nil, Ref{}, err
	}
	c, err := Dial(address, o)
	return c, Ref{Path: path}, err
}

// Retain keeps the client open until one more Close.
func (c *Client) Retain() { c.users.Add(1) }

// Close lets go of the connection, once the client's files and locks have too.
func (c *Client) Close() error {
	if c.users.Add(-1) == 0 {
		c.conn.release()
	}
	return nil
}
