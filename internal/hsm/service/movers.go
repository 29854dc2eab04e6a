package service

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"syscall"
	"time"

	"google.golang.org/grpc/peer"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/volume"
)

const (
	maxAddress   = 300
	maxDirectory = 4096

	defaultStatusTime = 2 * time.Second
)

type moversService struct {
	control.UnimplementedMoversServer
	s *Server
}

func (h moversService) Join(stream control.Movers_JoinServer) error {
	s, ctx := h.s, stream.Context()
	if err := s.checkAdmin(ctx); err != nil {
		return err
	}
	r, err := stream.Recv()
	if err == nil && r.Service == "" {
		r, err = s.offerLabel(stream)
	}
	if err != nil {
		return err
	}
	m, err := s.describeMover(ctx, r)
	if err != nil {
		return err
	}
	leave, err := s.volumes.Join(ctx, r.Service, m)
	if err != nil {
		s.log.Warn("refused a mover", "address", m.Address, "error", err)
		return err
	}
	defer leave()
	s.log.Info("mover joined", "device", m.Device, "address", m.Address, "directory", m.Directory)
	if onlyLocal(m, s.Addr()) {
		s.log.Warn("clients on other hosts cannot reach this mover, and their files will fail; give it a --listen that is not loopback", "device", m.Device, "address", m.Address)
	}
	if err := stream.Send(&control.JoinReply{Service: r.Service, Device: r.Device, Joined: true}); err != nil {
		return err
	}

	// Only the handler's return interrupts Recv, so the stream owns this goroutine.
	ended := make(chan error, 1)
	go func() {
		_, err := stream.Recv()
		ended <- err
	}()
	select {
	case <-s.stopping:
		return nil
	case err = <-ended:
	}
	leave()
	if !errors.Is(err, io.EOF) {
		s.log.Warn("mover lost", "device", m.Device, "address", m.Address)
		return err
	}
	// The mover waits for this, so that no committed write goes with it.
	s.log.Info("mover left", "device", m.Device)
	return s.files.Settle(ctx)
}

// onlyLocal reports whether m is on loopback although the server is not.
func onlyLocal(m *volume.Mover, server net.Addr) bool {
	host, _, _ := net.SplitHostPort(m.Address)
	return !m.OnServer && net.ParseIP(host).IsLoopback() && !wire.IsLoopback(server)
}

// offerLabel names a new device, and returns the request that follows.
func (s *Server) offerLabel(stream control.Movers_JoinServer) (*control.JoinRequest, error) {
	label, err := s.volumes.NewDevice()
	if err != nil {
		return nil, err
	}
	if err := stream.Send(&control.JoinReply{Service: label.Service, Device: uint64(label.Device)}); err != nil {
		return nil, err
	}
	return stream.Recv()
}

func (s *Server) describeMover(ctx context.Context, r *control.JoinRequest) (*volume.Mover, error) {
	host, port, err := net.SplitHostPort(r.Address)
	if err != nil || len(r.Address) > maxAddress || len(r.Directory) > maxDirectory || len(r.Key) != len(capability.Key{}) || r.Epoch == 0 || r.Headroom < 0 {
		return nil, errno.Errorf(syscall.EINVAL, "a mover must give an address as HOST:PORT, a key and an epoch")
	}
	m := &volume.Mover{ServerHost: serverHost(ctx), Directory: r.Directory, Headroom: r.Headroom}
	if caller, ok := peer.FromContext(ctx); ok && (host == "" || net.ParseIP(host).IsUnspecified()) {
		if from, ok := caller.Addr.(*net.TCPAddr); ok {
			if host, m.OnServer = from.IP.String(), from.IP.IsLoopback(); m.OnServer {
				host = m.ServerHost
			}
		}
	}
	m.Remote = mover.Remote{
		Client: s.movers, Address: net.JoinHostPort(host, port), Device: mover.DeviceID(r.Device), Key: capability.Key(r.Key), Epoch: r.Epoch,
	}
	return m, nil
}

func (h moversService) Status(ctx context.Context, _ *control.StatusRequest) (*control.StatusReply, error) {
	if err := h.s.checkAdmin(ctx); err != nil {
		return nil, err
	}
	return h.s.Status(ctx)
}

// Status reports the server's counters, and asks each mover for its own.
func (s *Server) Status(ctx context.Context) (*control.StatusReply, error) {
	reply := &control.StatusReply{
		ControlBytes: s.listener.bytes.Load(), Connections: s.listener.open.Load(), Calls: s.rates.calls.Load(), Handles: int64(s.handles.count()),
	}
	devices, err := storedDevices(s.db)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, s.statusTime)
	defer cancel()
	var asking sync.WaitGroup
	for _, d := range devices {
		status := &control.DeviceStatus{Device: uint64(d.ID), Address: d.Address, Directory: d.Directory, Used: d.Used, OutOfService: s.volumes.OutOfService(d.ID)}
		reply.Devices = append(reply.Devices, status)
		if m := s.volumes.MoverNow(d.ID); m != nil {
			asking.Go(func() {
				if now, err := m.Status(ctx); err == nil {
					status.Up, status.Free = true, max(0, now.Space.Free-m.Headroom)
					status.BytesWritten, status.BytesRead = now.BytesWritten, now.BytesRead
				}
			})
		}
	}
	asking.Wait()
	return reply, nil
}

func storedDevices(db *meta.DB) (devices []volume.Device, err error) {
	err = db.View(func(tx *meta.Tx) error {
		devices, err = volume.Devices(tx)
		return err
	})
	return devices, err
}
