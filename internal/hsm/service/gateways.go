package service

import (
	"context"
	"crypto/tls"
	"net"
	"os"
	"path/filepath"
	"strconv"

	"github.com/collio/collio/internal/hsm/disk"
)

// NFSDir is where, in a service's directory, the NFS gateway keeps what its handles need.
const NFSDir = "nfs"

// endHandles makes every NFS handle stale. It must come before a recovery that may give
// a node's ID to another file, since the token in a handle may still hold.
func (o Recovery) endHandles() error {
	if err := os.RemoveAll(filepath.Join(o.Dir, NFSDir)); err != nil {
		return err
	}
	return disk.OS(o.Dir).SyncDir(".")
}

// Inward returns the address and the TLS settings with which a client in this process
// reaches a server that was started with o.
func (s *Server) Inward(o Options) (address string, trust *tls.Config) {
	at := s.Addr().(*net.TCPAddr)
	return net.JoinHostPort(ownHost(at.IP, o.TLS), strconv.Itoa(at.Port)), withOwnCertificate(o.TLS, o.Trust)
}

// DiskSpace returns the bytes that are used and free on the movers.
func (s *Server) DiskSpace(ctx context.Context) (used, free int64, err error) {
	status, err := s.Status(ctx)
	for _, d := range status.GetDevices() {
		used, free = used+d.Used, free+d.Free
	}
	return used, free, err
}
