package service

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/volume"
)

// maxHeadroom is what the server's own mover leaves free for the metadata, so that
// files can still be removed from a full disk. A small disk keeps a sixteenth.
const maxHeadroom = 64 << 20

func (s *Server) startOwnMover(ctx context.Context, o Options, trust *tls.Config) (err error) {
	dir, headroom := o.Disk, int64(0)
	if dir == nil {
		if dir, err = disk.MakeOS(filepath.Join(o.Dir, DeviceDir)); err != nil {
			return err
		}
		space, err := dir.Space()
		if err != nil {
			return err
		}
		headroom = min(maxHeadroom, space.Total/16)
	}
	device, err := mover.OpenDevice(dir)
	if err != nil {
		return err
	}
	s.closers = append(s.closers, device.Close)
	label := device.Label()
	if label == (mover.Label{}) {
		if label, err = s.volumes.NewDevice(); err != nil {
			return err
		}
	}
	if err := device.Claim(label); err != nil {
		return err
	}

	controlIP := s.Addr().(*net.TCPAddr).IP
	listener, err := wire.Listen(cmp.Or(o.MoverListen, net.JoinHostPort(controlIP.String(), "0")))
	if err != nil {
		return fmt.Errorf("the server's own mover: %w", err)
	}
	key := capability.NewKey()
	s.own = mover.Serve(device, listener, mover.Config{Key: key, TLS: o.TLS, PeerTLS: trust, Headroom: headroom})
	s.closers = append(s.closers, s.own.Close)

	at := listener.Addr().(*net.TCPAddr)
	host := ownHost(at.IP, o.TLS)
	_, err = s.volumes.Join(ctx, label.Service, &volume.Mover{
		Remote:   mover.Remote{Client: s.movers, Address: net.JoinHostPort(host, fmt.Sprint(at.Port)), Device: label.Device, Key: key, Epoch: s.own.Epoch()},
		OnServer: at.IP.Equal(controlIP) || at.IP.IsUnspecified(), ServerHost: host, Directory: absolute(dir), Headroom: headroom,
	})
	return err
}

// absolute returns the name under which fsck can find a device's directory.
func absolute(dir disk.FS) string {
	if _, err := os.Stat(dir.String()); err == nil {
		if path, err := filepath.Abs(dir.String()); err == nil {
			return path
		}
	}
	return dir.String()
}

// ownHost returns a name for an address of this host that its certificate allows.
func ownHost(ip net.IP, config *tls.Config) string {
	hosts := []string{ip.String()}
	if ip.IsUnspecified() {
		hosts[0] = "127.0.0.1"
	}
	leaf := leafOf(config)
	if leaf == nil {
		return hosts[0]
	}
	if ip.IsUnspecified() || ip.IsLoopback() {
		hosts = append(hosts, "localhost")
	}
	if name, err := os.Hostname(); err == nil {
		hosts = append(hosts, name)
	}
	hosts = append(hosts, leaf.DNSNames...)
	for _, ip := range leaf.IPAddresses {
		hosts = append(hosts, ip.String())
	}
	for _, host := range hosts {
		if !strings.Contains(host, "*") && leaf.VerifyHostname(host) == nil {
			return host
		}
	}
	return hosts[0]
}

func leafOf(config *tls.Config) *x509.Certificate {
	if config == nil || len(config.Certificates) == 0 {
		return nil
	}
	leaf, _ := x509.ParseCertificate(config.Certificates[0].Certificate[0]) // nil if it cannot be read
	return leaf
}

// withOwnCertificate returns the settings for calling movers: those of trust, with
// the certificate of own added. It returns nil if there is no TLS.
func withOwnCertificate(own, trust *tls.Config) *tls.Config {
	leaf := leafOf(own)
	if leaf == nil {
		return nil
	}
	roots := x509.NewCertPool()
	switch {
	case trust == nil:
	case trust.RootCAs != nil:
		roots = trust.RootCAs.Clone()
	default:
		if system, err := x509.SystemCertPool(); err == nil {
			roots = system
		}
	}
	roots.AddCert(leaf)
	return &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS13}
}
