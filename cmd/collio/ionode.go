package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode"
	"github.com/collio/collio/internal/ionode/lockd"
)

func init() { subcommands = append(subcommands, newIONodeCommand) }

type ionodeFlags struct {
	config                       ionode.Config
	listen, tokenFile, cert, key string
	lease, idle                  string
	verbose                      bool
}

func newIONodeCommand() *cobra.Command {
	f := ionodeFlags{config: ionode.Config{Memory: ionode.DefaultMemory}}
	cmd := &cobra.Command{
		Use:   "ionode --root DIR --token-file FILE",
		Short: "Run an I/O node, which reads, writes and locks files for its ranks",
		Long: `Run an I/O node, which reads, writes and locks the files under DIR for its ranks.

Programs name a file as ionode://host:port[,host:port...]/path, with COLLIO_TOKEN
set to the contents of the token file. Their ranks are split into one pset for each
node in the name. All those nodes must serve the same directory.

The node prints the address that it listens on. SIGTERM or Ctrl-C lets the calls in
progress finish, and stops it.`,
		Example: `  collio ionode --root /scratch --token-file ~/.collio-token &
  COLLIO_TOKEN=$(cat ~/.collio-token) collio bench --file ionode://127.0.0.1:7764/bench.dat`,
		Args: takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := f.parse(); err != nil {
				return err
			}
			return f.serve(cmd)
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.config.Root, "root", "", "serve the files under `DIR`")
	flags.StringVar(&f.listen, "listen", "127.0.0.1:7764", "listen on `ADDR`; port 0 picks a free one, and no host means loopback")
	flags.StringVar(&f.tokenFile, "token-file", "", "read the token from `FILE`, which is created if it is missing")
	flags.StringVar(&f.cert, "tls-cert", "", "require TLS, with the PEM certificate in `FILE`")
	flags.StringVar(&f.key, "tls-key", "", "the certificate's key, in `FILE`")
	flags.StringVar(&f.lease, "lease", ionode.DefaultLease.String(), "drop a client that has locks after this `DURATION` of silence")
	flags.StringVar(&f.idle, "idle", ionode.DefaultIdle.String(), "drop any client after this `DURATION` of silence")
	flags.DurationVar(&f.config.LockRetry, "lock-retry", lockd.DefaultRetry, "the longest `DURATION` between two tries for another node's lock")
	flags.IntVar(&f.config.Connections, "max-connections", ionode.DefaultConnections, "accept at most `N` connections at once")
	flags.Var(byteFlag{&f.config.Memory}, "memory", "`SIZE` of all large transfer buffers together")
	flags.BoolVarP(&f.verbose, "verbose", "v", false, "log each open and close, with its rank")
	return cmd
}

func (f *ionodeFlags) parse() error {
	c := &f.config
	switch {
	case c.Root == "" || f.tokenFile == "":
		return errors.New("an I/O node needs --root DIR and --token-file FILE (see collio ionode --help)")
	case c.Connections < 2:
		return errors.New("--max-connections must be at least 2: a handle has one for control and one for data")
	case c.LockRetry < 100*time.Microsecond || c.LockRetry > time.Minute:
		return fmt.Errorf("--lock-retry must be from 100us to 1m (try %v)", lockd.DefaultRetry)
	}
	var leaseErr, idleErr, tlsErr error
	c.Lease, leaseErr = wire.ParseTimeout(f.lease)
	c.Idle, idleErr = wire.ParseTimeout(f.idle)
	c.Memory = max(c.Memory, 1) // 0 would mean the default
	c.TLS, tlsErr = wire.ServerTLS(f.cert, f.key)
	return cmp.Or(inFlag("lease", leaseErr), inFlag("idle", idleErr), tlsErr)
}

func inFlag(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("--%s: %w", name, err)
}

func (f *ionodeFlags) serve(cmd *cobra.Command) error {
	level := slog.LevelInfo
	if f.verbose {
		level = slog.LevelDebug
	}
	log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: level}))
	f.config.Log = log

	// The token file comes last, so that a start that fails leaves nothing behind.
	if info, err := os.Stat(f.config.Root); err != nil || !info.IsDir() {
		return fmt.Errorf("--root: %s is not a directory that exists", f.config.Root)
	}
	listener, err := wire.Listen(f.listen)
	if err != nil {
		return inFlag("listen", err)
	}
	defer listener.Close()
	var created bool
	if f.config.Token, created, err = wire.EnsureToken(f.tokenFile); err != nil {
		return err
	}
	daemon, err := ionode.New(f.config)
	if err != nil {
		return err
	}

	if created {
		log.Info("created the token file; clients need its contents in "+wire.EnvToken, "file", f.tokenFile)
	} else if info, err := os.Stat(f.tokenFile); err == nil && info.Mode().Perm()&0o007 != 0 {
		log.Warn("every user has access to the token file; chmod 600 it", "file", f.tokenFile)
	}
	if f.config.TLS == nil && !wire.IsLoopback(listener.Addr()) {
		log.Warn("the token and the data will cross the network in the clear; see --tls-cert")
	}
	fmt.Fprintln(cmd.OutOrStdout(), "listening on", listener.Addr())
	err = daemon.Serve(cmd.Context(), listener)
	logTotals(log, daemon.Stats())
	return err
}

func logTotals(log *slog.Logger, s ionode.Stats) {
	log.Info("stopped", "writes", s.Writes, "bytes_written", s.BytesWritten, "reads", s.Reads, "bytes_read", s.BytesRead,
		"locks", s.Locks.Grants, "hand_overs", s.Locks.HandOvers, "file_system_lock_calls", s.Locks.Calls)
}
