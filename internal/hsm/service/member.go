package service

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"google.golang.org/grpc"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/mover"
)

// How long a mover waits before it tries to join again.
const minRejoin, maxRejoin = 10 * time.Millisecond, 500 * time.Millisecond

// MoverOptions set up a mover that joins a service.
type MoverOptions struct {
	Disk   disk.FS
	Listen string // empty means any port of loopback
	// Advertise is the HOST or HOST:PORT that clients are given, if it is not that
	// of the listener.
	Advertise string
	// Server is the control server's address, and Token an administrator's.
	Server, Token string
	// Trust checks the server's certificate; nil means no TLS. It is also the
	// default for Config.PeerTLS.
	Trust *tls.Config
	// Config needs no Key.
	Config mover.Config
	// Joined is called at each join, and Lost when the mover cannot join or loses
	// the server, once for each cause in a row. Either may be nil.
	Joined func(label mover.Label, address string)
	Lost   func(error)
}

// Member is a mover that keeps itself joined to a service.
type Member struct {
	*mover.Server
	options MoverOptions
	device  *mover.Device
	conn    *grpc.ClientConn
	address string

	leaving chan struct{}
	cancel  context.CancelFunc
	done    chan struct{}
	refusal error // set before done is closed
}

// RunMover runs a mover until ctx ends, and then drains it. It waits for a server
// that is down, but fails if the first answer is a refusal.
func RunMover(ctx context.Context, o MoverOptions) error {
	m, err := StartMover(o)
	if err != nil {
		return err
	}
	select {
	case <-ctx.Done():
	case <-m.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), DrainTime)
	defer cancel()
	return m.Stop(ctx)
}

// StartMover starts a mover, which joins in the background. Stop or Kill must end it.
func StartMover(o MoverOptions) (_ *Member, err error) {
	if f, err := o.Disk.OpenFile(MetadataFile, os.O_RDONLY); err == nil {
		f.Close()
		return nil, fmt.Errorf("%s is in use as a server's directory (give the mover one of its own)", o.Disk)
	}
	o.Config.Key, o.Config.PeerTLS = capability.NewKey(), cmp.Or(o.Config.PeerTLS, o.Trust)
	m := &Member{options: o, leaving: make(chan struct{}), done: make(chan struct{})}
	if m.device, err = mover.OpenDevice(o.Disk); err != nil {
		return nil, err
	}
	listener, err := wire.Listen(cmp.Or(o.Listen, "0"))
	if err == nil {
		if m.conn, err = control.Dial(o.Server, o.Token, o.Trust); err != nil {
			listener.Close()
		}
	}
	if err != nil {
		m.device.Close()
		return nil, err
	}
	m.address = cmp.Or(o.Advertise, listener.Addr().String())
	if _, _, err := net.SplitHostPort(m.address); err != nil {
		m.address = net.JoinHostPort(m.address, fmt.Sprint(listener.Addr().(*net.TCPAddr).Port))
	}
	m.Server = mover.Serve(m.device, listener, o.Config)

	ctx, cancel := context.WithCancel(context.Background())
	m.cancel = cancel
	go func() {
		defer close(m.done)
		m.refusal = m.stayJoined(ctx)
	}()
	return m, nil
}

// Done is closed when the mover no longer tries to join. Stop then says why.
func (m *Member) Done() <-chan struct{} { return m.done }

// Stop leaves the service, lets transfers finish until ctx ends, and syncs.
func (m *Member) Stop(ctx context.Context) error {
	close(m.leaving)
	select {
	case <-m.done:
	case <-ctx.Done():
	}
	m.disconnect()
	return errors.Join(m.refusal, m.Shutdown(ctx), m.device.Close())
}

// Kill stops at once, and syncs nothing.
func (m *Member) Kill() {
	m.Close()
	m.disconnect()
	m.device.Close()
}

func (m *Member) disconnect() {
	m.cancel()
	<-m.done
	m.conn.Close()
}

func (m *Member) stayJoined(ctx context.Context) error {
	var reported string
	everJoined, pause := false, minRejoin
	for {
		err := m.join(ctx, func() { everJoined, pause, reported = true, minRejoin, "" })
		select {
		case <-ctx.Done():
			return nil
		case <-m.leaving:
			return nil
		default:
		}
		if !everJoined && !errors.Is(err, control.ErrUnreachable) {
			return err
		}
		if m.options.Lost != nil && err.Error() != reported {
			reported = err.Error()
			m.options.Lost(err)
		}
		select {
		case <-ctx.Done():
		case <-m.leaving:
			return nil
		case <-time.After(pause):
			pause = min(2*pause, maxRejoin)
			m.conn.ResetConnectBackoff()
		}
	}
}

// join returns, never nil, once the mover is not or no longer joined.
func (m *Member) join(ctx context.Context, joined func()) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := control.NewMoversClient(m.conn).Join(ctx)
	if err != nil {
		return err
	}
	label := m.device.Label()
	for claimed := false; ; claimed = true {
		if label != (mover.Label{}) {
			if err := m.device.Claim(label); err != nil {
				return err
			}
		}
		// If sending fails, Recv says why.
		_ = stream.Send(&control.JoinRequest{
			Service: label.Service, Device: uint64(label.Device), Address: m.address, Key: m.options.Config.Key[:], Epoch: m.Epoch(),
			Directory: absolute(m.options.Disk), Headroom: m.options.Config.Headroom,
		})
		reply, err := stream.Recv()
		if err != nil {
			return control.FromStatus(ctx, err)
		}
		if reply.Joined {
			break
		}
		if claimed {
			return wire.Violation("the server labelled the device twice")
		}
		label = mover.Label{Service: reply.Service, Device: mover.DeviceID(reply.Device)}
	}
	if joined(); m.options.Joined != nil {
		m.options.Joined(label, m.address)
	}

	ended := make(chan error)
	go func() {
		_, err := stream.Recv()
		ended <- err
	}()
	select {
	case err = <-ended:
	case <-m.leaving:
		_ = stream.CloseSend() // which always returns nil
		err = <-ended
	}
	if err == nil || errors.Is(err, io.EOF) {
		return errno.Errorf(syscall.EIO, "the server has stopped")
	}
	return control.FromStatus(ctx, err)
}
