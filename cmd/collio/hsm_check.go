package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/meta"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/service"
)

func init() { hsmSubcommands = append(hsmSubcommands, newFsckCommand, newServiceStatusCommand) }

// askService makes one call to the server in an hsm:// name.
func askService[R any](ctx context.Context, name string, call func(*client.Client, context.Context) (R, error)) (reply R, err error) {
	c, _, err := client.DialName(name)
	if err != nil {
		return reply, err
	}
	defer c.Close()
	return call(c, ctx)
}

func newFsckCommand() *cobra.Command {
	var dir string
	var movers []string
	cmd := &cobra.Command{
		Use:   "fsck {--dir DIR | hsm://HOST:PORT}",
		Short: "Check the service's metadata, and its data against the checksums",
		Long: `Check the service's metadata against itself, and read all data against its checksums.

With --dir the server must be stopped, and the movers' directories must be on this
host. With an hsm:// name the running service checks itself, on every host; that
needs an administrator's token. Neither changes anything.

Each fault is one line, and any fault makes the command fail.`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			var report *control.CheckReply
			switch {
			case len(args) == 0 && dir != "":
				report, err = checkServiceDir(cmd.Context(), dir, movers)
			case len(args) == 1 && strings.HasPrefix(args[0], client.Scheme) && dir == "" && len(movers) == 0:
				report, err = askService(cmd.Context(), args[0], (*client.Client).Check)
			default:
				err = errors.New("give either --dir DIR, for a stopped service, or hsm://HOST:PORT, for a running one")
			}
			if err != nil {
				return err
			}
			return printFaults(cmd.OutOrStdout(), report)
		},
	}
	cmd.Flags().StringVar(&dir, "dir", "", "check the stopped service in `DIR`")
	cmd.Flags().StringArrayVar(&movers, "mover", nil, "a mover's `DIR`, if it is not where it last was; may be repeated")
	return cmd
}

func checkServiceDir(ctx context.Context, dir string, movers []string) (*control.CheckReply, error) {
	var disks []disk.FS
	for _, path := range movers {
		if label, err := mover.ReadLabel(disk.OS(path)); err != nil || label == (mover.Label{}) {
			return nil, inFlag("mover", cmp.Or(err, fmt.Errorf("%s is not a mover's directory", path)))
		}
		disks = append(disks, disk.OS(path))
	}
	report, err := service.CheckDir(ctx, dir, disks...)
	if errors.Is(err, meta.ErrInUse) {
		err = fmt.Errorf("%w, or check it as it runs, with collio hsm fsck hsm://HOST:PORT", err)
	}
	return report, err
}

// oneLine keeps text from a server or a disk from moving the terminal's cursor.
func oneLine(text string) string {
	if strings.IndexFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) >= 0 {
		return strconv.Quote(text)
	}
	return text
}

func printFaults(w io.Writer, r *control.CheckReply) error {
	for _, fault := range r.Faults {
		fmt.Fprintln(w, oneLine(fault))
	}
	checked := fmt.Sprintf("files %d, records %d, data %s", r.Files, r.Records, humanize.IBytes(uint64(r.Bytes)))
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
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status [hsm://HOST:PORT]",
		Short: "Show the movers, their space, and how many bytes went which way",
		Long: `Show the movers, their space, and how many bytes went which way.

The counters run from the start of each process. The default server is at
` + control.DefaultAddress + `. This needs an administrator's token.`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			status, err := askService(cmd.Context(), append(args, control.DefaultAddress)[0], (*client.Client).Status)
			if err != nil {
				return err
			}
			if asJSON {
				return printServiceJSON(cmd.OutOrStdout(), status)
			}
			return printServiceStatus(cmd.OutOrStdout(), status)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one line of JSON")
	return cmd
}

func printServiceStatus(w io.Writer, s *control.StatusReply) error {
	size := func(n int64) string { return humanize.IBytes(uint64(n)) }
	fmt.Fprintf(w, "control: %s in %d calls; connections %d, open files %d\n", size(s.ControlBytes), s.Calls, s.Connections, s.Handles)
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "DEVICE\tSTATE\tUSED\tFREE\tWRITTEN\tREAD\tADDRESS\tDIRECTORY")
	for _, d := range s.Devices {
		now := "down\t" + size(d.Used) + "\t-\t-\t-"
		if d.Up {
			now = strings.Join([]string{"up", size(d.Used), size(d.Free), size(d.BytesWritten), size(d.BytesRead)}, "\t")
		}
		if d.OutOfService {
			now = "off," + now
		}
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\n", d.Device, now, oneLine(d.Address), oneLine(d.Directory))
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
