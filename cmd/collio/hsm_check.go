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
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/service"
)

func init() { hsmSubcommands = append(hsmSubcommands, newFsckCommand, newServiceStatusCommand) }

func newFsckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "fsck [hsm://HOST:PORT | --dir DIR]",
		Short:   "Check the service's metadata, and its data against the checksums",
		Example: "  collio hsm fsck\n  collio hsm fsck --dir /srv/collio",
		Long: `Check the service's metadata against itself, and read all data against its checksums.

With --dir the server must be stopped, and the movers' directories must be on this
host. Otherwise the running service checks itself, on every host; that needs an
administrator's token. Neither changes anything. ` + defaultServer + `

Each fault is one line, and any fault makes the command fail.`,
	}
	dir := cmd.Flags().String("dir", "", "check the stopped service in `DIR`")
	movers := cmd.Flags().StringArray("mover", nil, "a mover's `DIR`, if it is not where it last was; may be repeated")
	return fileCommand(cmd, 0, 1, func(ctx context.Context, args []string) error {
		show := func(report *control.CheckReply, err error) error {
			if err != nil {
				return err
			}
			return printFaults(cmd.OutOrStdout(), report)
		}
		switch {
		case *dir == "" && len(*movers) == 0:
			return callServer(cmd, args, 0, 0, func(c *client.Client, _ []string) error { return show(c.Check(ctx)) })
		case *dir == "" || len(args) > 0:
			return errors.New("give either --dir DIR, for a stopped service, or hsm://HOST:PORT, for a running one")
		}
		disks, err := service.MoverDirs(*movers)
		if err != nil {
			return inFlag("mover", err)
		}
		return show(service.CheckDir(ctx, *dir, disks...))
	})
}

func printFaults(w io.Writer, r *control.CheckReply) error {
	for _, fault := range r.Faults {
		fmt.Fprintln(w, page.Printable(fault))
	}
	checked := fmt.Sprintf("files %d, records %d, data %s", r.Files, r.Records, roughSize(r.Bytes))
	switch {
	case r.FaultCount > int64(len(r.Faults)):
		return fmt.Errorf("faults %d (the first %d are shown), %s", r.FaultCount, len(r.Faults), checked)
	case r.FaultCount > 0:
		return fmt.Errorf("faults %d, %s", r.FaultCount, checked)
	}
	_, err := fmt.Fprintln(w, "clean:", checked)
	return err
}

func newServiceStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status [hsm://HOST:PORT] [--json]",
		Short:   "Show the movers, their space, and how many bytes went which way",
		Example: "  collio hsm status hsm://storage1:7765",
		Long:    "Show the movers, their space, and how many bytes went which way. The counters run\nfrom the start of each process.",
	}
	asJSON := cmd.Flags().Bool("json", false, "print one line of JSON")
	return adminCommand(cmd, 0, 0, func(ctx context.Context, c *client.Client, _ []string) error {
		status, err := c.Status(ctx)
		switch {
		case err != nil:
			return err
		case *asJSON:
			return printServiceJSON(cmd.OutOrStdout(), status)
		}
		return printServiceStatus(cmd.OutOrStdout(), status)
	})
}

func printServiceStatus(w io.Writer, s *control.StatusReply) error {
	fmt.Fprintf(w, "control: %s in %d calls; connections %d, open files %d\n", roughSize(s.ControlBytes), s.Calls, s.Connections, s.Handles)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "DEVICE\tSTATE\tUSED\tFREE\tWRITTEN\tREAD\tADDRESS\tDIRECTORY")
	for _, d := range s.Devices {
		now := "down\t" + roughSize(d.Used) + "\t-\t-\t-"
		if d.Up {
			now = strings.Join([]string{"up", roughSize(d.Used), roughSize(d.Free), roughSize(d.BytesWritten), roughSize(d.BytesRead)}, "\t")
		}
		if d.OutOfService {
			now = "off," + now
		}
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\n", d.Device, now, page.Printable(d.Address), page.Printable(d.Directory))
	}
	return table.Flush()
}

// printServiceJSON spells the keys out, since protobuf's JSON omits zeros and
// quotes large numbers.
func printServiceJSON(w io.Writer, s *control.StatusReply) error {
	devices, moved := []map[string]any{}, int64(0)
	for _, d := range s.Devices {
		moved += d.BytesWritten + d.BytesRead
		devices = append(devices, map[string]any{
			"device": d.Device, "up": d.Up, "out_of_service": d.OutOfService, "address": d.Address, "directory": d.Directory,
			"used": d.Used, "free": d.Free, "bytes_written": d.BytesWritten, "bytes_read": d.BytesRead,
		})
	}
	return json.NewEncoder(w).Encode(map[string]any{
		"control_bytes": s.ControlBytes, "mover_bytes": moved, "calls": s.Calls, "connections": s.Connections, "open_files": s.Handles, "devices": devices,
	})
}
