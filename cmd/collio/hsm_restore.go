package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/config"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/service"
)

func init() {
	hsmSubcommands = append(hsmSubcommands, newBackupCommand, newRestoreCommand, newRebuildCommand, newReplaceCommand)
}

func newBackupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "backup [hsm://HOST:PORT]",
		Short:   "Back up the metadata now, while the service runs",
		Example: "  collio hsm backup hsm://storage1:7765",
		Long: `Back up the metadata now, while the service runs.

The server does so by itself too, and logs every change in between. Both go to
DIR/backup, unless [backup] in its configuration names a directory on another disk.
`,
	}
	return adminCommand(cmd, 0, 0, func(ctx context.Context, c *client.Client, _ []string) error {
		made, err := c.Backup(ctx)
		if err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "backed up to transaction %d: %s, %s\n",
				made.Transaction, page.Printable(filepath.Join(made.Directory, made.File)), roughSize(made.Bytes))
		}
		return err
	})
}

// recoveryCommand completes a command that makes the metadata of a stopped service.
func recoveryCommand(cmd *cobra.Command, loss string, run func(context.Context, service.Recovery) error) *cobra.Command {
	var o service.Recovery
	flags := cmd.Flags()
	flags.StringVar(&o.Dir, "dir", "", "the `DIR` of the server, which must be stopped")
	file := flags.String("config", "", "the server's TOML `FILE`")
	flags.BoolVar(&o.Force, "force", false, "replace metadata that is there, and keep it under another name")
	flags.BoolVar(&o.AcceptLoss, "accept-loss", false, loss)
	return fileCommand(cmd, 0, 0, func(ctx context.Context, args []string) (err error) {
		if o.Dir == "" || len(args) > 0 {
			return usageError(cmd)
		}
		if o.Config, err = config.Load(*file); err != nil {
			return err
		}
		return run(ctx, o)
	})
}

func printEach[T any](w io.Writer, label string, items ...T) {
	for _, item := range items {
		fmt.Fprintf(w, "%s: %s\n", label, page.Printable(fmt.Sprint(item)))
	}
}

func newRestoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "restore --dir DIR [--config FILE | --from DIR]",
		Short:   "Bring back lost metadata from its backups and their log",
		Example: "  collio hsm restore --dir /srv/collio --config collio.toml",
		Long: `Bring back lost metadata from its newest sound backup and the log of changes since.

Everything that the service had acknowledged comes back. If the log has a gap, or
DIR still has metadata, the command changes nothing unless it is told to go on.`,
	}
	from := cmd.Flags().String("from", "", "read the backups in `DIR` (default: where the configuration puts them)")
	inPlace := cmd.Flags().Bool("in-place", false, "use no backup, and let the server start on the old copy of the metadata that DIR has")
	return recoveryCommand(cmd, "if the log has a gap, restore what comes before it", func(ctx context.Context, o service.Recovery) error {
		if *from != "" {
			o.Backups = disk.OS(*from)
		}
		w := cmd.OutOrStdout()
		if *inPlace {
			aside, err := service.KeepOld(o)
			printEach(w, "set aside", aside...)
			return err
		}
		r, err := service.Restore(ctx, o)
		if printEach(w, "set aside", r.SetAside...); err != nil {
			return err
		}
		printEach(w, "passed over", r.Passed...)
		if r.Gap != nil {
			printEach(w, "later changes are lost, so run collio hsm fsck", r.Gap)
		} else if r.Torn {
			fmt.Fprintln(w, "the log ends within a transaction, as it does after a crash; that one is left out")
		}
		fmt.Fprintf(w, "restored to transaction %d: %s of %s, and %d from the log\n", r.Last, r.Backup, r.Made.UTC().Format(time.RFC3339), r.Replayed)
		if _, err := os.Stat(filepath.Join(o.Dir, service.TokenFile)); err != nil {
			fmt.Fprintf(w, "%s is gone; for a new one: collio hsm user token --dir %s admin\n", service.TokenFile, o.Dir)
		}
		return nil
	})
}

func newRebuildCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "rebuild --dir DIR [--config FILE] [--movers N]",
		Short:   "Make new metadata from the archive alone, when the backups are lost too",
		Example: "  collio hsm rebuild --dir /srv/collio --config collio.toml",
		Long: `Make new metadata from the cartridges and the tiers of objects alone.

Each archived file comes back with its names, owner, class, time and bytes, as of
its last migration. What cannot come back: users' tokens, access lists, allocations,
symbolic links, empty directories, and all that was only on disk. Deleted files
return if their cartridges had not been repacked. Prefer collio hsm restore.`,
	}
	movers := cmd.Flags().Int("movers", 1, "stage the files onto the first `N` movers to join, the server's own among them")
	services := cmd.Flags().StringArray("service", nil, "if the archive has several services' files, take those of `SERVICE` (may be repeated)")
	return recoveryCommand(cmd, "go on without what cannot be read in the archive", func(ctx context.Context, o service.Recovery) error {
		o.Services = *services
		r, err := service.Rebuild(ctx, o, *movers)
		w := cmd.OutOrStdout()
		if printEach(w, "set aside", r.SetAside...); err != nil {
			return err
		}
		printEach(w, "not read", r.Unread...)
		printEach(w, "a tier with nothing in it", r.Empty...)
		printEach(w, "without a name of its own", r.Strays...)
		printEach(w, "an older version", r.Stale...)
		printEach(w, "partly lost", r.Incomplete...)
		fmt.Fprintf(w, "rebuilt: files %d, data %s; the administrator's token is in %s\n", r.Files, roughSize(r.Bytes), filepath.Join(o.Dir, service.TokenFile))
		if len(r.Users) > 0 {
			fmt.Fprintln(w, "users who need collio hsm user token:", strings.Join(r.Users, " "))
		}
		fmt.Fprintln(w, "not recovered: access lists, allocations, symbolic links, empty directories, and what was only on disk; deleted files may be back")
		return nil
	})
}

func newReplaceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "replace --dir DIR --device N EMPTY_DIR",
		Short:   "Put an empty directory in the place of a disk that is lost",
		Example: "  collio hsm replace --dir /srv/collio --device 2 /disk3/collio",
		Long: `Put an empty directory in the place of a disk that is lost.

The server in DIR must be stopped. Afterwards start it and a mover on EMPTY_DIR, and
run collio hsm scrub, which heals each file from the archive and names the rest.`,
	}
	dir := cmd.Flags().String("dir", "", "the server's `DIR`")
	device := cmd.Flags().Uint32("device", 0, "the number `N` of the lost device in collio hsm status")
	return fileCommand(cmd, 1, 1, func(_ context.Context, args []string) error {
		if *dir == "" || *device == 0 {
			return usageError(cmd)
		}
		err := service.ReplaceDevice(*dir, mover.DeviceID(*device), args[0])
		if err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "%s is now device %d\n", args[0], *device)
		}
		return err
	})
}
