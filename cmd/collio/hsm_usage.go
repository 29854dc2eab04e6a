package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
)

func init() { hsmSubcommands = append(hsmSubcommands, newUsageCommand, newAllocateCommand) }

// serverAndUser sorts out arguments that may come in either order. No user's name has a colon.
func serverAndUser(cmd *cobra.Command, args []string) (server, user string, err error) {
	for _, arg := range args {
		to := &user
		if strings.Contains(arg, ":") {
			to = &server
		}
		if *to != "" {
			return "", "", errors.New("usage: " + cmd.UseLine())
		}
		*to = arg
	}
	if server == "" {
		server = control.DefaultAddress
	}
	return server, user, nil
}

func newUsageCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "usage [hsm://HOST:PORT] [USER] [--json]",
		Short: "Show what users store, their allocations and their charges",
		Long: `Show what users store, their allocations and their charges.

A user sees its own account, and an administrator everybody's. A file counts once,
however many names and copies it has. The default server is at ` + control.DefaultAddress + `.`,
	}
	asJSON := cmd.Flags().Bool("json", false, "print one line of JSON, with sizes in bytes")
	return fileCommand(cmd, 0, 2, func(ctx context.Context, args []string) error {
		server, user, err := serverAndUser(cmd, args)
		if err != nil {
			return err
		}
		return callService(server, func(c *client.Client, _ client.Ref) error {
			all, err := c.Usage(ctx, user)
			switch {
			case err != nil:
				return err
			case *asJSON:
				return printAccountsJSON(cmd.OutOrStdout(), all)
			}
			return printAccounts(cmd.OutOrStdout(), all...)
		})
	})
}

func printAccounts(w io.Writer, all ...*control.Account) error {
	size := func(n int64) string { return humanize.IBytes(uint64(n)) }
	limit := func(used, allowed int64, soft bool) string {
		if allowed == 0 {
			return "none"
		}
		return size(allowed) + either(soft, ", soft", "") + either(used > allowed, " (over)", "")
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "USER\tFILES\tSTORED\tGLOBAL LIMIT\tON DISK\tDISK LIMIT\tGiB-DAYS")
	for _, a := range all {
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%s\t%s\t%.2f\n", oneLine(a.User), a.Files,
			size(a.Stored), limit(a.Stored, a.GlobalAllocation, false), size(a.OnDisk), limit(a.OnDisk, a.DiskAllocation, a.Soft), a.ByteDays/(1<<30))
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
away. This needs an administrator's token.`,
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
	return fileCommand(cmd, 1, 2, func(ctx context.Context, args []string) error {
		server, user, err := serverAndUser(cmd, args)
		if err != nil {
			return err
		}
		if user == "" || !flags.Changed("global") && !flags.Changed("disk") && !flags.Changed("soft") {
			return errors.New("give a user, and --global, --disk or --soft (collio hsm usage shows the allocations)")
		}
		r := &control.AllocateRequest{User: user}
		if r.GlobalAllocation, err = limit("global"); err != nil {
			return err
		}
		if r.DiskAllocation, err = limit("disk"); err != nil {
			return err
		}
		if flags.Changed("soft") {
			r.Soft = soft
		}
		return callService(server, func(c *client.Client, _ client.Ref) error {
			a, err := c.Allocate(ctx, r)
			if err != nil {
				return err
			}
			return printAccounts(cmd.OutOrStdout(), a)
		})
	})
}
