// Package console serves the storage service's web console, and /metrics and
// /healthz beside it.
//
// The console has no rights of its own. It keeps the token of each user who signs
// in, in memory, and makes that user's calls as any other client would. Pages are
// made on the server; one small script keeps them fresh, and they work without it.
package console

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"embed"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/client"
)

// SampleEvery is how often a server that has a console should note its throughput.
// The samples that it keeps then cover an hour.
const SampleEvery = 5 * time.Second

const (
	maxHeaders     = 64 << 10 // bytes; a URL holds up to two escaped paths
	maxForm        = 8 << 10
	maxConnections = 1024
	pageTime       = 30 * time.Second // for the calls behind one page
)

//go:embed assets templates
var embedded embed.FS

// Service is the storage service that a console belongs to.
type Service interface {
	Addr() net.Addr
	Health() error
}

// Options set up a console.
type Options struct {
	// TLS must be the service's own, or nil if it has none.
	TLS *tls.Config
	// Hosts are names by which browsers may ask for the console, beyond addresses,
	// localhost, this host's name, and those in the certificate.
	Hosts []string
	Log   *slog.Logger

	now func() time.Time
}

// Console is a running console.
type Console struct {
	options Options
	service Service
	address net.Addr
	calls   client.Options // but for the credential
	target  string         // the service's address
	// anchor has no credential. It keeps open the connection that users' clients share.
	anchor *client.Client

	sessions         sessionTable
	tasks            taskTable
	signIns, scrapes attemptTable

	http    *http.Server
	failed  chan error
	ctx     context.Context // ends at Stop
	cancel  context.CancelFunc
	serving sync.WaitGroup
}

// Start serves a console on a listener, which becomes its to close. [Console.Stop] must end it.
func Start(listener net.Listener, s Service, o Options) (_ *Console, err error) {
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	if o.now == nil {
		o.now = time.Now
	}
	c := &Console{options: o, service: s, address: listener.Addr(), target: reachable(s.Addr()), failed: make(chan error, 1)}
	c.calls.TLS = onlyItself(o.TLS)
	if c.anchor, err = client.Dial(c.target, c.calls); err != nil {
		listener.Close()
		return nil, err
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.http = &http.Server{
		Handler: c.guard(c.routes()), TLSConfig: o.TLS.Clone(), MaxHeaderBytes: maxHeaders,
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 2 * pageTime, WriteTimeout: 2 * pageTime, IdleTimeout: time.Minute,
		// Anybody can make a handshake fail, so those are no warnings.
		ErrorLog:    slog.NewLogLogger(o.Log.Handler(), slog.LevelInfo),
		BaseContext: func(net.Listener) context.Context { return c.ctx },
		ConnState:   limitConnections(maxConnections),
	}
	c.serving.Go(func() {
		serve := c.http.Serve
		if o.TLS != nil {
			serve = func(l net.Listener) error { return c.http.ServeTLS(l, "", "") }
		}
		if err := serve(listener); !errors.Is(err, http.ErrServerClosed) {
			c.failed <- fmt.Errorf("the console: %w", err)
		}
	})
	return c, nil
}

func (c *Console) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", c.health)
	mux.HandleFunc("GET /metrics", c.metrics)
	mux.HandleFunc("GET /assets/{name}", func(w http.ResponseWriter, r *http.Request) {
		http.ServeFileFS(w, r, embedded, "assets/"+r.PathValue("name"))
	})
	mux.HandleFunc("GET /sign-in", func(w http.ResponseWriter, r *http.Request) { c.showSignIn(w, r, http.StatusOK, "") })
	mux.HandleFunc("POST /sign-in", c.signIn)
	mux.HandleFunc("POST /sign-out", c.signOut)
	mux.Handle("POST /act", c.signedIn(c.act))
	for _, s := range sections() {
		mux.Handle("GET "+s.pattern(), c.signedIn(c.show(s)))
	}
	return mux
}

// reachable returns an address at which this host reaches one of its own listeners.
func reachable(a net.Addr) string {
	if tcp, ok := a.(*net.TCPAddr); ok && tcp.IP.IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", fmt.Sprint(tcp.Port))
	}
	return a.String()
}

// onlyItself returns settings that accept the certificate of own, and no other. The
// usual check would not do, since the certificate need not name the loopback address.
func onlyItself(own *tls.Config) *tls.Config {
	if own == nil {
		return nil
	}
	return &tls.Config{MinVersion: tls.VersionTLS13, InsecureSkipVerify: true, VerifyConnection: func(s tls.ConnectionState) error {
		if len(s.PeerCertificates) == 0 || !bytes.Equal(s.PeerCertificates[0].Raw, own.Certificates[0].Certificate[0]) {
			return errors.New("the server's certificate is not the console's own")
		}
		return nil
	}}
}

func (c *Console) dial(token wire.Token) (*client.Client, error) {
	o := c.calls
	o.Credential = string(token)
	return client.Dial(c.target, o)
}

// URL returns where a browser on this host finds the console.
func (c *Console) URL() string {
	if c.options.TLS != nil {
		return "https://" + reachable(c.address)
	}
	return "http://" + reachable(c.address)
}

// Failed yields the error if the console can no longer accept connections.
func (c *Console) Failed() <-chan error { return c.failed }

// Stop ends the requests in progress and the work that buttons began. What that has
// done by then stays.
func (c *Console) Stop() {
	c.cancel()
	// Browsers open connections in advance, for which Shutdown would wait five seconds.
	ctx, cancel := context.WithTimeout(context.Background(), 200*time.Millisecond)
	defer cancel()
	if c.http.Shutdown(ctx) != nil {
		c.http.Close()
	}
	c.serving.Wait()
	c.tasks.close()
	c.anchor.Close()
}
