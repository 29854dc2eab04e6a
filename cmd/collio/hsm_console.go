package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/console"
	"github.com/collio/collio/internal/hsm/service"
)

// consoleFlags are those of collio hsm serve by which it is watched.
type consoleFlags struct {
	address, logFormat string
	hosts              []string

	listener net.Listener
	running  *console.Console
}

func (f *consoleFlags) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.address, "http", "", "serve the console, /metrics and /healthz on `ADDR`; no host means loopback")
	flags.StringSliceVar(&f.hosts, "http-host", nil, "let browsers ask for the console as `NAME` too (may be repeated)")
	addLogFormat(cmd, &f.logFormat)
}

// prepare comes before the service starts, so that a port that is taken makes no
// directory. It sets the service's log. Unless it fails, stop must follow.
func (f *consoleFlags) prepare(o *service.Options, log io.Writer) (err error) {
	if o.Log, err = newLog(log, f.logFormat); err != nil {
		return err
	}
	for _, host := range f.hosts {
		if strings.ContainsAny(host, "/*") {
			return fmt.Errorf("--http-host: %.80q is not a host's name (write one such as storage.example.org)", host)
		}
	}
	if f.address == "" {
		if len(f.hosts) > 0 {
			return errors.New("--http-host needs --http ADDR")
		}
		return nil
	}
	if host, _, err := net.SplitHostPort(strings.TrimSpace(f.address)); err == nil {
		f.hosts = append(f.hosts, host)
	}
	o.SampleEvery = console.SampleEvery
	f.listener, err = wire.Listen(f.address)
	return inFlag("http", err)
}

// start returns what yields an error if the console fails later.
func (f *consoleFlags) start(server *service.Server, o service.Options) (_ <-chan error, err error) {
	if f.listener == nil {
		return nil, nil
	}
	if f.running, err = console.Start(f.listener, server, console.Options{TLS: o.TLS, Hosts: f.hosts, Log: o.Log}); err != nil {
		return nil, err
	}
	if o.TLS == nil && !wire.IsLoopback(f.listener.Addr()) {
		o.Log.Warn("the console's tokens will cross the network in the clear; see --tls-cert")
	}
	return f.running.Failed(), nil
}

func (f *consoleFlags) print(out io.Writer) {
	if f.running != nil {
		fmt.Fprintln(out, "console at", f.running.URL())
	}
}

// stop may be called again.
func (f *consoleFlags) stop() {
	if f.running != nil {
		f.running.Stop()
	} else if f.listener != nil {
		f.listener.Close()
	}
	f.running, f.listener = nil, nil
}
