package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/storage/hsm"
)

func init() {
	hsmSubcommands = append(hsmSubcommands, newMigrateCommand, newPurgeCommand, newStageCommand, newPinCommand,
		newRepackCommand, newVaultCommand, newScrubCommand, newDriveCommand, newCartridgeCommand)
}

func newMoveCommand(use, short, long string, move func(context.Context, ...string) error) *cobra.Command {
	return fileCommand(&cobra.Command{
		Use: use, Short: short,
		Example: "  collio hsm " + strings.Fields(use)[0] + " hsm://127.0.0.1:7765/run42",
		Long:    long + "\n\nA directory stands for every file below it. The command returns when the work is done.",
	}, 1, -1, func(ctx context.Context, names []string) error { return move(ctx, names...) })
}

func newMigrateCommand() *cobra.Command {
	return newMoveCommand("migrate NAME...", "Copy files to the archive now",
		"Copy hsm:// files to the archive now, whatever their age. They stay on disk too.", hsm.Migrate)
}

func newPurgeCommand() *cobra.Command {
	return newMoveCommand("purge NAME...", "Free the disk space of files, which stay in the archive",
		`Migrate hsm:// files, check their archive copies, and free their space on disk.
They keep their names, and come back when they are read.`, hsm.Purge)
}

func newStageCommand() *cobra.Command {
	return newMoveCommand("stage NAME...", "Bring files back from the archive to disk",
		`Bring hsm:// files back from the archive to disk. Files that are named together are
read in the order in which they lie on tape.`, hsm.Stage)
}

func newPinCommand() *cobra.Command {
	var off bool
	cmd := newMoveCommand("pin [--off] NAME...", "Keep files on disk",
		"Stage hsm:// files, and keep them from being purged. They are still migrated.",
		func(ctx context.Context, names ...string) error {
			if off {
				return hsm.Unpin(ctx, names...)
			}
			return hsm.Pin(ctx, names...)
		})
	cmd.Flags().BoolVar(&off, "off", false, "let the files be purged again")
	return cmd
}

func printCartridges(cmd *cobra.Command, verb string, r *control.UpkeepReply) {
	for _, name := range r.Cartridges {
		fmt.Fprintln(cmd.OutOrStdout(), verb, page.Printable(name))
	}
	fmt.Fprintf(cmd.OutOrStdout(), "cartridges %d, copied %s\n", len(r.Cartridges), roughSize(r.CopiedBytes))
}

func newRepackCommand() *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:     "repack [hsm://HOST:PORT] [--all | CARTRIDGE...]",
		Short:   "Copy the live data off cartridges, and erase them",
		Example: "  collio hsm repack\n  collio hsm repack C000003",
		Long: `Copy the live data off cartridges, and erase them. With no cartridge named, it
takes those that are under half live or damaged.

New cartridges have the cartridge_size that is configured now, so --all moves
everything onto new media.`,
	}
	cmd.Flags().BoolVar(&all, "all", false, "repack every cartridge in the library")
	return adminCommand(cmd, 0, -1, func(ctx context.Context, c *client.Client, cartridges []string) error {
		r, err := c.Archive().Repack(ctx, &control.RepackRequest{Cartridges: cartridges, All: all})
		if err == nil {
			printCartridges(cmd, "erased", r)
		}
		return err
	})
}

func newVaultCommand() *cobra.Command {
	var slots uint16
	cmd := &cobra.Command{
		Use:     "vault [hsm://HOST:PORT] [--slots N]",
		Short:   "Move cold files to cartridges in the vault",
		Example: "  collio hsm vault --slots 2",
		Long: `Move cold files to cartridges for the vault, and send those there. Files go in
order of size times age, and only if that leaves a cartridge under half live.
Reading one again needs an operator: see collio hsm cartridge.`,
	}
	cmd.Flags().Uint16Var(&slots, "slots", 0, "stop once `N` slots have been won (default: as many as can be)")
	return adminCommand(cmd, 0, 0, func(ctx context.Context, c *client.Client, _ []string) error {
		r, err := c.Archive().Vault(ctx, &control.VaultRequest{Slots: int32(slots)})
		if err == nil {
			printCartridges(cmd, "to the vault:", r)
		}
		return err
	})
}

func newScrubCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "scrub [hsm://HOST:PORT]",
		Short:   "Read every copy, and replace those that are damaged",
		Example: "  collio hsm scrub hsm://storage1:7765",
		Long: `Read every copy that is not in the vault against its checksums, on disk too, and
replace those that are damaged from those that are not. The command fails if a
file has bytes that no copy has.`,
	}
	return adminCommand(cmd, 0, 0, func(ctx context.Context, c *client.Client, _ []string) error {
		r, err := c.Archive().Scrub(ctx, &control.ScrubRequest{})
		if err != nil {
			return err
		}
		for _, name := range r.Lost {
			fmt.Fprintln(cmd.OutOrStdout(), "lost bytes of", page.Printable(name))
		}
		fmt.Fprintf(cmd.OutOrStdout(), "checked %s, damaged copies %d, healed %d\n", roughSize(r.CheckedBytes), r.Damaged, r.Healed)
		if len(r.Lost) > 0 {
			return errors.New("some files have bytes that no copy has: write them again, or remove them")
		}
		return nil
	})
}

var operations = map[string]control.OperateRequest_Action{
	"off": control.OperateRequest_OUT_OF_SERVICE, "on": control.OperateRequest_IN_SERVICE,
	"fetch": control.OperateRequest_FETCH, "shelve": control.OperateRequest_SHELVE,
}

func newDriveCommand() *cobra.Command {
	return adminCommand(&cobra.Command{
		Use:     "drive [hsm://HOST:PORT] {off | on} NUMBER",
		Short:   "Take a tape drive out of service, or put it back",
		Example: "  collio hsm drive off 2",
		Long:    "Take a tape drive out of service, after its present work, or put it back.",
	}, 2, 2, func(ctx context.Context, c *client.Client, args []string) error {
		number, err := strconv.ParseInt(args[1], 10, 32)
		if err != nil || args[0] != "off" && args[0] != "on" {
			return errors.New("write off or on, and then a drive's number (collio hsm archive lists them)")
		}
		_, err = c.Archive().Operate(ctx, &control.OperateRequest{Action: operations[args[0]], Device: &control.OperateRequest_Drive{Drive: int32(number)}})
		return err
	})
}

func newCartridgeCommand() *cobra.Command {
	return adminCommand(&cobra.Command{
		Use:     "cartridge [hsm://HOST:PORT] {fetch | shelve | off | on} CARTRIDGE...",
		Short:   "Tell the library what an operator has done with cartridges",
		Example: "  collio hsm cartridge fetch C000003",
		Long: `Tell the library what an operator has done with cartridges.

  fetch   it is back from the vault, and the reads that wait for it go on
  shelve  it goes to the vault
  off     it is out of service, and is not mounted
  on      it is in service, and any fault noted against it is forgotten`,
	}, 2, -1, func(ctx context.Context, c *client.Client, args []string) error {
		action, ok := operations[args[0]]
		if !ok {
			return fmt.Errorf("%q is not fetch, shelve, off or on", args[0])
		}
		for _, name := range args[1:] {
			if _, err := c.Archive().Operate(ctx, &control.OperateRequest{Action: action, Device: &control.OperateRequest_Cartridge{Cartridge: name}}); err != nil {
				return err
			}
		}
		return nil
	})
}
