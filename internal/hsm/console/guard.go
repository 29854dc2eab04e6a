package console

import (
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync/atomic"
)

var safetyHeaders = map[string]string{
	"Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
	"Cache-Control":                "no-store",
	"Cross-Origin-Opener-Policy":   "same-origin",
	"Cross-Origin-Resource-Policy": "same-origin",
	"Referrer-Policy":              "same-origin", // with none at all, forms would be sent with a null Origin
	"X-Content-Type-Options":       "nosniff",
}

// guard refuses what a page of another site could make a browser send.
func (c *Console) guard(next http.Handler) http.Handler {
	known, origins := c.knownHosts(), http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range safetyHeaders {
			w.Header().Set(name, value)
		}
		r.Body = http.MaxBytesReader(w, r.Body, maxForm)
		site := r.Header.Get("Sec-Fetch-Site")
		switch {
		case !known(hostOf(r.Host)):
			http.Error(w, fmt.Sprintf("This console does not answer to the name %.100q. Use its address, or start it with --http-host.", hostOf(r.Host)), http.StatusMisdirectedRequest)
		// Another site may link here, and nothing else.
		case origins.Check(r) != nil, (site == "cross-site" || site == "same-site") && r.Header.Get("Sec-Fetch-Dest") != "document":
			http.Error(w, "This request came from another site, and is refused.", http.StatusForbidden)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func hostOf(hostPort string) string {
	if host, _, err := net.SplitHostPort(hostPort); err == nil {
		hostPort = host
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(hostPort, "[] "), "."))
}

// knownHosts stops a site that points its own name at the console's address, and so
// would share an origin with it. An address cannot be pointed elsewhere.
func (c *Console) knownHosts() func(host string) bool {
	own, _ := os.Hostname() // if there is none, it is not allowed
	names := append([]string{"localhost", own}, c.options.Hosts...)
	for i, name := range names {
		names[i] = hostOf(name)
	}
	var leaf *x509.Certificate
	if config := c.options.TLS; config != nil {
		leaf, _ = x509.ParseCertificate(config.Certificates[0].Certificate[0]) // nil if it cannot be read
	}
	return func(host string) bool {
		_, err := netip.ParseAddr(host)
		return err == nil || slices.Contains(names, host) || leaf != nil && leaf.VerifyHostname(host) == nil
	}
}

// limitConnections closes those past a limit, so that the service keeps its file descriptors.
func limitConnections(limit int64) func(net.Conn, http.ConnState) {
	var open atomic.Int64
	return func(conn net.Conn, state http.ConnState) {
		switch {
		case state == http.StateNew && open.Add(1) > limit:
			conn.Close()
		case state == http.StateClosed:
			open.Add(-1)
		}
	}
}
