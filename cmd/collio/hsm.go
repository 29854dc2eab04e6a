package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/service"
)

// hsmSubcommands is filled by the file of each.
var hsmSubcommands []func() *cobra.Command

func init() {
	subcommands = append(subcommands, newHSMCommand)
	hsmSubcommands = append(hsmSubcommands, newServeCommand)
}

func newHSMCommand() *cobra.Command {
	cmd := commandGroup("hsm", "Run and manage the storage service behind hsm:// names", "")
	for _, newCommand := range hsmSubcommands {
		cmd.AddCommand(newCommand())
	}
	return cmd
}

type serveFlags struct {
	options                  service.Options
	config, cert, key, trust string
	gateways                 gateways
	console                  consoleFlags
}

func newServeCommand() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:   "serve --dir DIR",
		Short: "Run the storage service",
		Long: `Run the storage service: its control server, and a mover that keeps data in DIR.

The first start makes DIR and writes DIR/admin.token. Programs name a file as
hsm://host:port/path, with COLLIO_TOKEN set to a token. More disks and hosts join
with collio hsm mover.

The server prints the address that it listens on. SIGTERM or Ctrl-C lets transfers
in progress finish, makes what has been written durable, and stops it.`,
		Example: `  collio hsm serve --dir /srv/collio &
  until [ -s /srv/collio/admin.token ]; do sleep 0.1; done
  export COLLIO_TOKEN=$(cat /srv/collio/admin.token)
  collio cp field.npy hsm://` + control.DefaultAddress + `/field.npy`,
		Args: takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := cmp.Or(f.parse(), f.gateways.parse()); err != nil {
				return err
			}
			return f.serve(cmd)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.options.Dir, "dir", "", "keep the metadata, and this mover's data, in `DIR`")
	flags.StringVar(&f.options.Listen, "listen", control.DefaultAddress, "listen on `ADDR`; port 0 picks a free one, and no host means loopback")
	flags.StringVar(&f.config, "config", "", "read classes of service, limits, tiers and backups from the TOML `FILE`")
	flags.StringVar(&f.options.MoverListen, "mover-listen", "", "take file data on `ADDR` (default: a free port on the host of --listen)")
	flags.BoolVar(&f.options.NoMover, "no-mover", false, "keep no file data in DIR")
	flags.StringVar(&f.cert, "tls-cert", "", "require TLS, with the PEM certificate in `FILE`")
	flags.StringVar(&f.key, "tls-key", "", "the certificate's key, in `FILE`")
	flags.StringVar(&f.trust, "tls-ca", "", "trust the movers whose certificates `FILE` vouches for (default: $"+wire.EnvTrust+")")
	f.console.addFlags(cmd)
	f.gateways.addFlags(cmd)
	return cmd
}

func (f *serveFlags) parse() (err error) {
	o := &f.options
	switch {
	case o.Dir == "":
		return errors.New("the storage service needs --dir DIR (see collio hsm serve --help)")
	case f.trust != "" && f.cert == "":
		return errors.New("--tls-ca needs --tls-cert and --tls-key: a service uses TLS everywhere or nowhere")
	}
	if o.Config, err = config.Load(f.config); err != nil {
		return err
	}
	if o.TLS, err = wire.ServerTLS(f.cert, f.key); err != nil {
		return err
	}
	if trust := cmp.Or(f.trust, os.Getenv(wire.EnvTrust)); trust != "" && o.TLS != nil {
		o.Trust, err = wire.ClientTLS(trust)
	}
	return inFlag("tls-ca", err)
}

func (f *serveFlags) serve(cmd *cobra.Command) error {
	ctx := cmd.Context()
	if err := f.console.prepare(&f.options, cmd.ErrOrStderr()); err != nil {
		return err
	}
	defer f.console.stop()
	log := f.options.Log
	server, err := service.Start(ctx, f.options)
	if err != nil {
		return err
	}
	if f.options.TLS == nil && !wire.IsLoopback(server.Addr()) {
		log.Warn("tokens and data will cross the network in the clear; see --tls-cert")
	}
	consoleFailed, err := f.console.start(server, f.options)
	if err = errors.Join(err, f.gateways.start(server, f.options)); err != nil {
		f.gateways.stop(ctx)
		return errors.Join(err, server.Stop(ctx))
	}
	fmt.Fprintln(cmd.OutOrStdout(), "listening on", server.Addr())
	f.console.print(cmd.OutOrStdout())
	f.gateways.print(cmd.OutOrStdout())

	select {
	case <-ctx.Done():
	case err = <-server.Failed():
	case err = <-consoleFailed:
	}
	log.Info("draining")
	f.console.stop()
	f.gateways.stop(ctx)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), service.DrainTime)
	defer cancel()
	if err = errors.Join(err, server.Stop(ctx)); err == nil {
		log.Info("stopped")
	}
	return err
}

func addLogFormat(cmd *cobra.Command, format *string) {
	cmd.Flags().StringVar(format, "log-format", "text", "write the log in `FORMAT`: text or json")
}

func newLog(w io.Writer, format string) (*slog.Logger, error) {
	switch format {
	case "text":
		return slog.New(slog.NewTextHandler(w, nil)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(w, nil)), nil
	}
	return nil, fmt.Errorf("--log-format: %.40q is not text or json", format)
}
