package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
)

func init() { hsmSubcommands = append(hsmSubcommands, newUsageCommand, newAllocateCommand) }

func newUsageCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "usage [hsm://HOST:PORT] [USER] [--json]",
		Short:   "Show what users store, their allocations and their charges",
		Example: "  collio hsm usage u1",
		Long: `Show what users store, their allocations and their charges.

A user sees its own account, and an administrator everybody's. A file counts once,
however many names and copies it has.`,
	}
	asJSON := cmd.Flags().Bool("json", false, "print one line of JSON, with sizes in bytes")
	return serverCommand(cmd, 0, 1, func(ctx context.Context, c *client.Client, args []string) error {
		all, err := c.Usage(ctx, append(args, "")[0])
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printAccountsJSON(cmd.OutOrStdout(), all)
		}
		return printAccounts(cmd.OutOrStdout(), all...)
	})
}

func printAccounts(w io.Writer, all ...*control.Account) error {
	limit := func(used, allowed int64, soft bool) string {
		if allowed == 0 {
			return "none"
		}
		return roughSize(allowed) + either(soft, ", soft", "") + either(used > allowed, " (over)", "")
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "USER\tFILES\tSTORED\tGLOBAL LIMIT\tON DISK\tDISK LIMIT\tGiB-DAYS")
	for _, a := range all {
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%s\t%s\t%.2f\n", page.Printable(a.User), a.Files,
			roughSize(a.Stored), limit(a.Stored, a.GlobalAllocation, false), roughSize(a.OnDisk), limit(a.OnDisk, a.DiskAllocation, a.Soft), a.ByteDays/(1<<30))
	}
	return table.Flush()
}

func printAccountsJSON(w io.Writer, all []*control.Account) error {
	orNull := func(limit int64) any {
		if limit == 0 {
			return nil
		}
		return limit
	}
	rows := []map[string]any{}
	for _, a := range all {
		rows = append(rows, map[string]any{
			"user": a.User, "files": a.Files, "stored": a.Stored, "on_disk": a.OnDisk, "byte_days": a.ByteDays,
			"global_allocation": orNull(a.GlobalAllocation), "disk_allocation": orNull(a.DiskAllocation), "soft": a.Soft,
		})
	}
	return json.NewEncoder(w).Encode(map[string]any{"accounts": rows})
}

func newAllocateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "allocate [hsm://HOST:PORT] USER [--global SIZE] [--disk SIZE] [--soft]",
		Short: "Limit how much a user may store",
		Long: `Limit how much a user may store. A SIZE is such as 500GiB, or none.

What is not given stays as it is. A limit below what the user has takes nothing
away.`,
		Example: "  collio hsm allocate u1 --global 20TiB --disk 1TiB",
	}
	flags := cmd.Flags()
	flags.String("global", "", "allow `SIZE` in all, on disk and in the archive")
	flags.String("disk", "", "allow `SIZE` on disk")
	soft := flags.Bool("soft", false, "let writes pass the disk allocation, and purge the excess first when disks fill (undo with --soft=false)")
	limit := func(flag string) (*int64, error) {
		text := flags.Lookup(flag).Value.String()
		switch {
		case !flags.Changed(flag):
			return nil, nil
		case strings.EqualFold(strings.TrimSpace(text), "none"):
			return new(int64), nil
		}
		n, err := hints.ParseSize(text)
		if err == nil && n == 0 {
			err = errors.New("0 could mean nothing or no limit: give 1 for the first, or none for the second")
		}
		return &n, inFlag(flag, err)
	}
	return adminCommand(cmd, 0, 1, func(ctx context.Context, c *client.Client, args []string) (err error) {
		if len(args) == 0 || !flags.Changed("global") && !flags.Changed("disk") && !flags.Changed("soft") {
			return errors.New("give a user, and --global, --disk or --soft (collio hsm usage shows the allocations)")
		}
		r := &control.AllocateRequest{User: args[0]}
		if r.GlobalAllocation, err = limit("global"); err != nil {
			return err
		}
		if r.DiskAllocation, err = limit("disk"); err != nil {
			return err
		}
		if flags.Changed("soft") {
			r.Soft = soft
		}
		a, err := c.Allocate(ctx, r)
		if err != nil {
			return err
		}
		return printAccounts(cmd.OutOrStdout(), a)
	})
}
