package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hsm/client"
)

func init() { hsmSubcommands = append(hsmSubcommands, newLockCommand) }

func newLockCommand() *cobra.Command {
	list := &cobra.Command{
		Use:     "list [--json] NAME",
		Short:   "List a file's holders and waiters, or with hsm://HOST:PORT those of every file",
		Example: "  collio hsm lock list hsm://127.0.0.1:7765",
	}
	asJSON := list.Flags().Bool("json", false, "print one line of JSON for each lock")
	fileCommand(list, 1, 1, func(ctx context.Context, args []string) error {
		return callService(args[0], func(c *client.Client, r client.Ref) error {
			locks, more, err := c.Locks(ctx, r)
			if err == nil && more {
				err = errors.New("there are more locks than one listing holds")
			}
			if *asJSON {
				return errors.Join(printEachJSON(list.OutOrStdout(), locks, lockKeys), err)
			}
			return errors.Join(printLocks(list, locks), err)
		})
	})

	take := &cobra.Command{
		Use:     "break NAME [ID]",
		Short:   "Take away one lock on a file, or all that are held, and list them",
		Example: "  collio hsm lock break hsm://127.0.0.1:7765/run1/field.npy",
	}
	fileCommand(take, 1, 2, func(ctx context.Context, args []string) (err error) {
		var id uint64
		if len(args) == 2 {
			if id, err = strconv.ParseUint(args[1], 10, 64); err != nil || id == 0 {
				return fmt.Errorf("%.40q is not the ID of a lock (see collio hsm lock list)", args[1])
			}
		}
		return callService(args[0], func(c *client.Client, r client.Ref) error {
			locks, err := c.BreakLocks(ctx, r, id)
			return errors.Join(printLocks(take, locks), err)
		})
	})
	return commandGroup("lock", "List and break notification locks", "", list, take)
}

func printLocks(cmd *cobra.Command, locks []client.LockInfo) error {
	if len(locks) == 0 {
		return nil
	}
	out := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(out, "ID\tLEVEL\tSTATE\tSINCE\tUSER\tHOLDER\tFILE")
	for _, l := range locks {
		fmt.Fprintf(out, "%d\t%s\t%s\t%s\t%s\t%s\t%s\n", l.ID, l.Level, stateOfLock(l),
			l.Since.Format(time.RFC3339), page.Printable(l.User), page.Printable(l.Label), either(l.Path == "", "(removed)", page.Printable(l.Path)))
	}
	return out.Flush()
}

func stateOfLock(l client.LockInfo) string {
	return either(l.Held, either(l.Asked, "asked", "held"), "waiting")
}

func lockKeys(l client.LockInfo) map[string]any {
	return map[string]any{"id": l.ID, "level": l.Level.String(), "state": stateOfLock(l), "since": l.Since.UTC(), "user": l.User, "holder": l.Label, "path": l.Path}
}
