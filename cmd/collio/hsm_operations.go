package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hsm/audit"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/service"
)

func init() { hsmSubcommands = append(hsmSubcommands, newDeviceCommand, newAuditCommand) }

func newDeviceCommand() *cobra.Command {
	return adminCommand(&cobra.Command{
		Use:     "device [hsm://HOST:PORT] {off | on} NUMBER",
		Short:   "Take a mover's device out of service, or put it back",
		Example: "  collio hsm device off 2",
		Long:    "Take a mover's device out of service, or put it back. Out of service, it is given no\nnew data, and what it has can still be read.",
	}, 2, 2, func(ctx context.Context, c *client.Client, args []string) error {
		number, err := strconv.ParseUint(args[1], 10, 64)
		if err != nil || args[0] != "off" && args[0] != "on" {
			return errors.New("write off or on, and then a device's number (collio hsm status lists them)")
		}
		_, err = c.Operations().SetDevice(ctx, &control.SetDeviceRequest{Device: number, OutOfService: args[0] == "off"})
		return err
	})
}

type auditFlags struct {
	dir    string
	query  audit.Query
	last   uint
	asJSON bool
}

func newAuditCommand() *cobra.Command {
	var f auditFlags
	cmd := &cobra.Command{
		Use:   "audit [hsm://HOST:PORT | --dir DIR]",
		Short: "Show who did what, newest first",
		Long: `Show the audit trail, newest first: the time, the user, the outcome, the call, the
names, and where the call came from.

The default server is at ` + control.DefaultAddress + `, and it needs an administrator's token.
With --dir the trail's files are read, whether or not the server runs.`,
		Example: "  collio hsm audit --refused\n  collio hsm audit --match /runs/17 --last 0 --json",
		Args:    takes(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if f.dir != "" {
				if len(args) > 0 {
					return errors.New("give either --dir DIR or hsm://HOST:PORT, not both")
				}
				return f.print(cmd, func(q audit.Query) ([]audit.Entry, audit.Cursor, error) {
					return audit.Read(filepath.Join(f.dir, service.AuditDir), q)
				})
			}
			return callServer(cmd, args, 0, 0, func(c *client.Client, _ []string) error {
				return f.print(cmd, func(q audit.Query) ([]audit.Entry, audit.Cursor, error) { return c.Audit(cmd.Context(), q) })
			})
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.dir, "dir", "", "read the trail of the service in `DIR`")
	flags.UintVarP(&f.last, "last", "n", 50, "show the newest `N` entries that match; 0 means all")
	flags.StringVar(&f.query.User, "user", "", "only the calls of `USER`")
	flags.StringVar(&f.query.Contains, "match", "", "only entries with `TEXT` in the call, a name or the detail")
	flags.BoolVar(&f.query.RefusedOnly, "refused", false, "only calls that were refused")
	flags.BoolVar(&f.asJSON, "json", false, "print one line of JSON for each entry")
	return cmd
}

func (f *auditFlags) print(cmd *cobra.Command, read func(audit.Query) ([]audit.Entry, audit.Cursor, error)) error {
	for q, shown := f.query, uint(0); cmd.Context().Err() == nil; {
		if f.last > 0 {
			q.Limit = int(min(f.last-shown, audit.MaxPage))
		}
		entries, next, err := read(q)
		for _, e := range entries {
			err = cmp.Or(err, f.printEntry(cmd.OutOrStdout(), e))
		}
		if shown, q.Before = shown+uint(len(entries)), next; err != nil || next == 0 || f.last > 0 && shown >= f.last {
			return err
		}
	}
	return cmd.Context().Err()
}

func (f *auditFlags) printEntry(w io.Writer, e audit.Entry) error {
	if f.asJSON {
		return json.NewEncoder(w).Encode(e)
	}
	words := []string{e.Time.Local().Format(time.RFC3339), page.Printable(cmp.Or(e.User, "-")), page.Printable(string(e.Outcome)), page.Printable(e.Call)}
	for _, name := range e.Names {
		words = append(words, strconv.Quote(name))
	}
	if e.Detail != "" {
		words = append(words, page.Printable(e.Detail))
	}
	if e.Capability {
		words = append(words, "capability")
	}
	for _, field := range [][2]string{{"from", e.From}, {"via", e.Via}, {"error", e.Error}} {
		if field[1] != "" {
			words = append(words, fmt.Sprintf("%s=%q", field[0], field[1]))
		}
	}
	_, err := fmt.Fprintln(w, strings.Join(words, " "))
	return err
}
