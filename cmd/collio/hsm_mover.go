package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/service"
)

func init() { hsmSubcommands = append(hsmSubcommands, newMoverCommand) }

// minBandwidth lets one block through well within the default timeout.
const minBandwidth = 64 << 10

type moverFlags struct {
	options                          service.MoverOptions
	dir, tokenFile, cert, key, trust string
	bandwidth, logFormat             string
}

func newMoverCommand() *cobra.Command {
	var f moverFlags
	cmd := &cobra.Command{
		Use:   "mover --dir DIR --join ADDR",
		Short: "Add a disk to the storage service",
		Long: `Run a mover, which adds the disk under DIR to the storage service at ADDR.

Joining needs an administrator's token, from --token-file or COLLIO_TOKEN. The first
join ties DIR to that service. The mover waits for a server that is down, and joins
again by itself when either has restarted. Clients send file data straight to it, so
on another host give --listen an address that they can reach.

Once it has joined, the mover prints its address. SIGTERM or Ctrl-C lets transfers in
progress finish, makes them durable, and stops it.`,
		Example: `  collio hsm mover --dir /disk2/collio --join ` + control.DefaultAddress + ` --token-file /srv/collio/admin.token`,
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := f.parse(); err != nil {
				return err
			}
			return f.serve(cmd)
		},
	}
	flags, o := cmd.Flags(), &f.options
	flags.SortFlags = false
	flags.StringVar(&f.dir, "dir", "", "keep file data in `DIR`, which is made if it is missing")
	flags.StringVar(&o.Server, "join", control.DefaultAddress, "join the server at `ADDR`, which may begin with hsm://")
	flags.StringVar(&f.tokenFile, "token-file", "", "read an administrator's token from `FILE` (default: $"+wire.EnvToken+")")
	flags.StringVar(&o.Listen, "listen", "127.0.0.1:0", "listen on `ADDR`; port 0 picks a free one, and no host means loopback")
	flags.StringVar(&o.Advertise, "advertise", "", "tell clients to connect to `HOST[:PORT]` instead")
	flags.StringVar(&f.cert, "tls-cert", "", "require TLS, with the PEM certificate in `FILE`")
	flags.StringVar(&f.key, "tls-key", "", "the certificate's key, in `FILE`")
	flags.StringVar(&f.trust, "tls-ca", "", "trust the server and movers whose certificates `FILE` vouches for (default: $"+wire.EnvTrust+")")
	flags.StringVar(&f.bandwidth, "bandwidth", "", "move at most `SIZE` a second, reads and writes together")
	flags.Var(byteFlag{&o.Config.Headroom}, "headroom", "refuse writes that would leave less than `SIZE` free on the disk")
	flags.IntVar(&o.Config.MaxConnections, "max-connections", mover.DefaultMaxConnections, "accept at most `N` connections at once")
	addLogFormat(cmd, &f.logFormat)
	return cmd
}

func (f *moverFlags) parse() (err error) {
	o, trust := &f.options, cmp.Or(f.trust, strings.TrimSpace(os.Getenv(wire.EnvTrust)))
	switch {
	case f.dir == "":
		return errors.New("a mover needs --dir DIR (see collio hsm mover --help)")
	case o.Config.MaxConnections < 2:
		return errors.New("--max-connections must be at least 2: the server needs one")
	case (f.cert == "") != (trust == ""):
		return errors.New("TLS needs --tls-cert, --tls-key and --tls-ca (or " + wire.EnvTrust + ") together: a service uses it everywhere or nowhere")
	}
	if o.Server, _, err = client.Split(strings.TrimSpace(o.Server)); err != nil {
		return fmt.Errorf("--join needs the server's HOST:PORT, such as %s", control.DefaultAddress)
	}
	if f.bandwidth != "" {
		o.Config.Bandwidth, err = hints.ParseSize(strings.TrimSuffix(f.bandwidth, "/s"))
		if err == nil && o.Config.Bandwidth < minBandwidth {
			err = fmt.Errorf("must be at least %s (leave it out for no cap)", hints.FormatSize(minBandwidth))
		}
		if err != nil {
			return inFlag("bandwidth", err)
		}
	}
	if o.Config.TLS, err = wire.ServerTLS(f.cert, f.key); err != nil {
		return err
	}
	if trust != "" {
		if o.Trust, err = wire.ClientTLS(trust); err != nil {
			return inFlag("tls-ca", err)
		}
	}
	var token wire.Token
	if f.tokenFile != "" {
		token, err = wire.ReadToken(f.tokenFile)
	} else if token, err = wire.ParseToken([]byte(os.Getenv(wire.EnvToken))); err != nil {
		err = fmt.Errorf("%s %w (give --token-file the server's admin.token)", wire.EnvToken, err)
	}
	o.Token = string(token)
	return err
}

func (f *moverFlags) serve(cmd *cobra.Command) (err error) {
	o := &f.options
	log, err := newLog(cmd.ErrOrStderr(), f.logFormat)
	if err != nil {
		return err
	}
	if o.Disk, err = disk.MakeOS(f.dir); err != nil {
		return inFlag("dir", err)
	}
	var first sync.Once
	o.Joined = func(label mover.Label, address string) {
		log.Info("joined", "server", o.Server, "device", label.Device)
		first.Do(func() { fmt.Fprintln(cmd.OutOrStdout(), "listening on", address) })
	}
	o.Lost = func(err error) { log.Warn("waiting for the server", "server", o.Server, "cause", err) }
	if err = service.RunMover(cmd.Context(), *o); err == nil {
		log.Info("stopped")
	}
	return err
}
