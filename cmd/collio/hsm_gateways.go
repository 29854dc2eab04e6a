package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"sync"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/gateway"
	"github.com/collio/collio/internal/hsm/gateway/ftp"
	"github.com/collio/collio/internal/hsm/gateway/nfs"
	"github.com/collio/collio/internal/hsm/service"
)

// gateways has serve's flags for FTP and NFS, and the gateways that run.
type gateways struct {
	ftp, ftpPorts, nfs string
	ports              ftp.Ports
	running            []runningGateway
}

type runningGateway struct {
	name   string
	server interface {
		Addr() net.Addr
		Stop(context.Context)
	}
}

func (g *gateways) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&g.ftp, "ftp", "", "serve FTP on `ADDR`; sign in with a user's name and token")
	flags.StringVar(&g.ftpPorts, "ftp-ports", "", "take FTP's data connections on the ports `FIRST-LAST` (default: any)")
	flags.StringVar(&g.nfs, "nfs", "", "serve NFSv3 and MOUNT on `ADDR`; mount /TOKEN")
}

func (g *gateways) parse() (err error) {
	if g.ftpPorts != "" && g.ftp == "" {
		return errors.New("--ftp-ports needs --ftp ADDR")
	}
	g.ports, err = ftp.ParsePorts(g.ftpPorts)
	return inFlag("ftp-ports", err)
}

// start starts those that were asked for. Even if it fails, stop must follow.
func (g *gateways) start(server *service.Server, o service.Options) error {
	options := func(name, listen string) gateway.Options {
		address, trust := server.Inward(o)
		return gateway.Options{Listen: listen, Service: address, Trust: trust, Log: o.Log.With("gateway", name)}
	}
	if g.ftp != "" {
		s, err := ftp.Start(ftp.Options{Options: options("ftp", g.ftp), TLS: o.TLS, Ports: g.ports})
		if err != nil {
			return inFlag("ftp", err)
		}
		g.running = append(g.running, runningGateway{"ftp", s})
		if o.TLS == nil && !wire.IsLoopback(s.Addr()) {
			o.Log.Warn("FTP's tokens and data will cross the network in the clear; see --tls-cert")
		}
	}
	if g.nfs != "" {
		s, err := nfs.Start(nfs.Options{Options: options("nfs", g.nfs), Dir: filepath.Join(o.Dir, service.NFSDir), Space: server.DiskSpace})
		if err != nil {
			return inFlag("nfs", err)
		}
		g.running = append(g.running, runningGateway{"nfs", s})
		if !wire.IsLoopback(s.Addr()) {
			o.Log.Warn("NFS's tokens, handles and data will cross the network in the clear; NFSv3 has no TLS")
		}
	}
	return nil
}

func (g *gateways) print(w io.Writer) {
	for _, r := range g.running {
		fmt.Fprintln(w, r.name, "listening on", r.server.Addr())
	}
}

// stop comes before the service's own, since transfers need the service to finish.
func (g *gateways) stop(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), service.DrainTime)
	defer cancel()
	var stopping sync.WaitGroup
	for _, r := range g.running {
		stopping.Go(func() { r.server.Stop(ctx) })
	}
	stopping.Wait()
}
