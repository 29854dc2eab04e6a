package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
)

func init() { hsmSubcommands = append(hsmSubcommands, newArchiveStatusCommand) }

func newArchiveStatusCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "archive [hsm://HOST:PORT] [--json]",
		Short:   "Show the tiers, drives, cartridges, queues and alarms",
		Example: "  collio hsm archive --json",
		Long:    "Show the tiers, drives, cartridges, queues, requests to the operator, and alarms.",
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one line of JSON, which leaves out what is zero")
	return adminCommand(cmd, 0, 0, func(ctx context.Context, c *client.Client, _ []string) error {
		s, err := c.ArchiveStatus(ctx)
		switch {
		case err != nil:
			return err
		case asJSON:
			return json.NewEncoder(cmd.OutOrStdout()).Encode(s)
		}
		return printArchive(cmd.OutOrStdout(), s)
	})
}

func printArchive(w io.Writer, s *control.ArchiveStatus) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	row := func(cells ...string) {
		for i, cell := range cells {
			cells[i] = page.Printable(cmp.Or(cell, "-"))
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	head := func(rows int, cells ...string) {
		if rows > 0 {
			fmt.Fprintln(table)
			row(cells...)
		}
	}
	since := func(at int64) string { return time.Since(time.Unix(0, at)).Round(time.Second).String() }
	when := func(yes bool, word string) string {
		if yes {
			return word
		}
		return ""
	}

	fmt.Fprintf(table, "since the start: migrated %s, purged %s, staged %s, recopied %s, mounts %d\n",
		roughSize(s.MigratedBytes), roughSize(s.PurgedBytes), roughSize(s.StagedBytes), roughSize(s.RecopiedBytes), s.Mounts)
	head(len(s.Tiers), "TIER", "KIND", "CAPACITY", "USED", "LIVE")
	for _, t := range s.Tiers {
		row(t.Name, t.Kind, when(t.Capacity > 0, roughSize(t.Capacity)), roughSize(t.Used), roughSize(t.Live))
	}
	head(len(s.Drives), "DRIVE", "STATE", "CARTRIDGE")
	for _, d := range s.Drives {
		row(fmt.Sprint(d.Number), cmp.Or(when(d.OutOfService, "off"), when(d.Busy, "busy"), "idle"), d.Cartridge)
	}
	head(len(s.Cartridges), "CARTRIDGE", "FAMILY", "STATE", "CAPACITY", "USED", "LIVE", "MOUNTS")
	for _, c := range s.Cartridges {
		state := cmp.Or(when(c.Fault != "", "damaged"), when(c.OutOfService, "off"), when(c.InVault, "vault"), when(c.Foreign, "foreign"), when(c.Full, "full"), "filling")
		row(c.Name, c.Family, state, roughSize(c.Capacity), roughSize(c.Used), roughSize(c.Live), fmt.Sprint(c.Mounts))
	}
	head(len(s.Jobs)+len(s.MountQueue), "JOB", "FOR", "SUBJECT")
	for _, j := range s.Jobs {
		row(j.Kind, since(j.Since), j.Subject)
	}
	for _, m := range s.MountQueue {
		row("mount", since(m.Since), strings.Join(m.Cartridges, " "))
	}
	head(len(s.Alarms), "ALARM", "CAUSE")
	for _, a := range s.Alarms {
		row(a.Subject, a.Text)
	}
	return table.Flush()
}
