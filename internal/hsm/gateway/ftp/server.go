// Package ftp is the storage service's FTP gateway: RFC 959, with explicit TLS
// (RFC 4217), EPSV and EPRT (RFC 2428), and SIZE, MDTM, REST and MLSD (RFC 3659).
package ftp

import (
	"crypto/tls"
	"sync"
	"time"

	"github.com/collio/collio/internal/hsm/gateway"
)

// Options set up the gateway.
type Options struct {
	gateway.Options
	// TLS, unless nil, is required of the control connection and of data connections.
	TLS *tls.Config
	// Ports are those that passive mode may use. The zero value means any.
	Ports Ports
}

// Server is a running FTP gateway.
type Server struct {
	*gateway.Server
	tls       *tls.Config
	ports     Ports
	abandoned abandonedSet
	parts     partLocks
}

// Start starts a gateway, which Stop must end.
func Start(o Options) (*Server, error) {
	g, err := gateway.Listen(o.Options)
	if err != nil {
		return nil, err
	}
	s := &Server{Server: g, ports: o.Ports}
	if o.TLS != nil {
		// A client that only sends would close with the ticket unread. TCP answers that
		// with a reset, which discards the end of the upload.
		s.tls = o.TLS.Clone()
		s.tls.SessionTicketsDisabled = true
	}
	g.Serve("421 Too many connections; try again later.\r\n", s.serve)
	return s, nil
}

const (
	abandonedFor = time.Hour
	maxAbandoned = 4096
)

// abandonedSet remembers the files that a user began to replace and did not. Clients
// resume from the size that the server reports, so resuming there would put the tail
// of the new file on the old one.
type abandonedSet struct {
	mu    sync.Mutex
	since map[overwrite]time.Time
}

type overwrite struct{ user, node uint64 }

func (a *abandonedSet) add(o overwrite) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.since == nil {
		a.since = map[overwrite]time.Time{}
	}
	a.since[o] = time.Now()
	if len(a.since) > maxAbandoned {
		oldest := o
		for other, t := range a.since {
			if t.Before(a.since[oldest]) {
				oldest = other
			}
		}
		delete(a.since, oldest)
	}
}

func (a *abandonedSet) remove(o overwrite) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.since, o)
}

func (a *abandonedSet) has(o overwrite) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	t, ok := a.since[o]
	return ok && time.Since(t) < abandonedFor
}
