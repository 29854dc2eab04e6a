package wire

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"
)

// magic is the id of a greeting: "COLLIO\r\n".
const magic = 0x0a0d4f494c4c4f43

// Service names a protocol. Both ends must have the same version.
type Service struct {
	Name    string
	Version uint16
}

// Server is the accepting side of the handshake.
type Server struct {
	Service
	TLS     *tls.Config   // nil for none
	Timeout time.Duration // for the whole handshake
}

// Admit decides on a client. The hello is valid only during the call. The text
// of an error goes to the client.
type Admit func(token Token, hello []byte) (welcome []byte, err error)

// Accept shakes hands over c, which the caller must close whatever happens.
func (s Server) Accept(c *Conn, admit Admit) error {
	c.ReceiveWithin(s.Timeout)
	c.SendWithin(s.Timeout)
	greeting := append(binary.LittleEndian.AppendUint16(nil, s.Version), 0)
	if s.TLS != nil {
		greeting[2] = 1
	}
	c.Queue(kindGreeting, magic, append(greeting, s.Name...))
	if err := c.Flush(); err != nil {
		return err
	}
	if s.TLS != nil {
		if err := c.secureWith(tls.Server(c.socket, s.TLS)); err != nil {
			return err
		}
	}
	login, err := c.Next()
	if err != nil {
		return err
	}
	var welcome []byte
	token, hello, found := bytes.Cut(login.Body, []byte{0})
	switch {
	case login.Kind != kindLogin || !found:
		return Violation("the first frame is not a login")
	case login.ID != uint64(s.Version):
		err = fmt.Errorf("the server speaks version %d of the protocol and the client version %d", s.Version, login.ID)
	default:
		welcome, err = admit(Token(token), hello)
	}
	if err != nil {
		s.Refuse(c, err)
		return err
	}
	c.Queue(kindWelcome, 0, welcome)
	err = c.Flush()
	c.ReceiveWithin(0)
	c.SendWithin(0)
	return err
}

// Refuse tells a client why it is turned away. It may stand in for Accept.
func (s Server) Refuse(c *Conn, why error) {
	_ = c.Send(s.Timeout, kindRefusal, magic, AppendError(nil, why)) // it is leaving anyway
}

func (c *Conn) secureWith(t *tls.Conn) error {
	if c.in.Buffered() > 0 {
		return Violation("bytes arrived ahead of the TLS handshake")
	}
	c.secure = t
	c.in.Reset(t)
	return t.Handshake()
}

// Client is the dialling side of the handshake.
type Client struct {
	Service
	Token   Token
	TLS     *tls.Config   // nil for none; an empty ServerName is taken from the address
	Timeout time.Duration // for connecting and the handshake together
	// Connect, unless nil, stands in for the system's network.
	Connect func(ctx context.Context, network, address string) (net.Conn, error)
}

// Dial connects to a host:port, and returns the server's answer to hello. Its
// error matches a context's only if ctx has ended.
func (d Client) Dial(ctx context.Context, address string, hello []byte) (*Conn, []byte, error) {
	limited, cancel := context.WithTimeout(ctx, d.Timeout)
	defer cancel()
	if d.Connect == nil {
		d.Connect = new(net.Dialer).DialContext
	}
	raw, err := d.Connect(limited, "tcp", address)
	if err == nil {
		c := NewConn(raw)
		stop := context.AfterFunc(limited, func() { c.Close() })
		var welcome []byte
		if welcome, err = d.shake(c, address, hello); stop() && err == nil {
			return c, welcome, nil
		}
		c.Close()
	}
	switch end, bounded := ctx.Deadline(); {
	case ctx.Err() != nil:
		err = ctx.Err()
	case bounded && !time.Now().Before(end): // the dialler's timer can beat the context's
		err = context.DeadlineExceeded
	case limited.Err() != nil || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded):
		err = Silence(d.Timeout)
	case errors.Is(err, syscall.ECONNREFUSED):
		err = fmt.Errorf("%w (is collio %s running there?)", syscall.ECONNREFUSED, d.Name)
	case errors.Is(err, io.EOF):
		err = errors.New("the server hung up during the handshake")
	}
	return nil, nil, err
}

// Silence is the error for a peer that has not answered within timeout.
func Silence(timeout time.Duration) error {
	return fmt.Errorf("no answer within %v (%s sets this limit): %w", timeout, EnvTimeout, syscall.ETIMEDOUT)
}

func (d Client) shake(c *Conn, address string, hello []byte) ([]byte, error) {
	greeting, err := c.Next()
	if err != nil && !errors.Is(err, ErrProtocol) {
		return nil, err
	}
	if err := d.check(greeting); err != nil {
		return nil, err
	}
	if d.TLS != nil {
		if err := c.secureWith(tls.Client(c.socket, d.For(address).TLS)); err != nil {
			return nil, fmt.Errorf("TLS: %w (%s must vouch for a certificate that names this host)", err, EnvTrust)
		}
	}
	c.Queue(kindLogin, uint64(d.Version), append(append([]byte(d.Token), 0), hello...))
	if err := c.Flush(); err != nil {
		return nil, err
	}
	switch answer, err := c.Next(); {
	case err != nil:
		return nil, err
	case answer.Kind == kindWelcome:
		return bytes.Clone(answer.Body), nil
	case answer.Kind == kindRefusal:
		return nil, ParseError(answer.Body)
	}
	return nil, Violation("the login got no answer")
}

// For returns a client that expects the certificate of the host in address,
// wherever it dials, unless d expects another already.
func (d Client) For(address string) Client {
	if d.TLS != nil && d.TLS.ServerName == "" {
		d.TLS = d.TLS.Clone()
		d.TLS.ServerName, _, _ = net.SplitHostPort(address) // dialling reports a bad one
	}
	return d
}

func (d Client) check(greeting Frame) error {
	switch {
	case greeting.ID == magic && greeting.Kind == kindRefusal:
		return ParseError(greeting.Body)
	case greeting.ID != magic || greeting.Kind != kindGreeting || len(greeting.Body) < 3:
		return fmt.Errorf("what answers there is not collio %s (check the port)", d.Name)
	}
	version, secure, name := binary.LittleEndian.Uint16(greeting.Body), greeting.Body[2] != 0, string(greeting.Body[3:])
	switch {
	case name != d.Name:
		return fmt.Errorf("the service there is %.32q, not %q (check the port)", name, d.Name)
	case version != d.Version:
		return fmt.Errorf("the server speaks version %d of the protocol and this program version %d (use one release of Collio for both)", version, d.Version)
	case secure && d.TLS == nil:
		return fmt.Errorf("the server uses TLS: set %s to its certificate's file, or to %q", EnvTrust, systemTrust)
	case !secure && d.TLS != nil:
		return fmt.Errorf("%s is set, but the server does not use TLS (give it --tls-cert and --tls-key, or unset the variable)", EnvTrust)
	}
	return nil
}
