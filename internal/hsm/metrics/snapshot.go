// Package metrics reads the state of a storage service, as its client, and gives
// it to Prometheus.
package metrics

import (
	"context"
	"fmt"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
)

// Snapshot is what a service says of itself.
type Snapshot struct {
	Movers   *control.StatusReply
	Archive  *control.ArchiveStatus // with every cartridge
	Activity *control.ActivityReply
}

// Take needs an administrator's client.
func Take(ctx context.Context, c *client.Client) (s Snapshot, err error) {
	if s.Movers, err = c.Status(ctx); err != nil {
		return s, err
	}
	if s.Activity, err = c.Operations().Activity(ctx, &control.Nothing{}); err != nil {
		return s, err
	}
	s.Archive, err = c.Archive().Status(ctx, &control.ArchiveStatusRequest{})
	for a := s.Archive; err == nil && a.MoreCartridges && len(a.Cartridges) > 0; {
		var next *control.ArchiveStatus
		next, err = c.Archive().Status(ctx, &control.ArchiveStatusRequest{CartridgesAfter: a.Cartridges[len(a.Cartridges)-1].Name})
		a.Cartridges, a.MoreCartridges = append(a.Cartridges, next.GetCartridges()...), next.GetMoreCartridges()
	}
	return s, err
}

// Alarms returns those of the devices, the audit trail and the archive.
func (s Snapshot) Alarms() (alarms []*control.Alarm) {
	for _, d := range s.Movers.Devices {
		if subject := fmt.Sprint("device ", d.Device); !d.Up {
			alarms = append(alarms, &control.Alarm{Subject: subject, Text: "its mover is down; it was last at " + d.Address})
		} else if d.OutOfService {
			alarms = append(alarms, &control.Alarm{Subject: subject, Text: OutOfService})
		}
	}
	if fault := s.Activity.AuditFault; fault != "" {
		alarms = append(alarms, &control.Alarm{Subject: "audit trail", Text: "cannot be written: " + fault})
	}
	return append(alarms, s.Archive.Alarms...)
}

// OutOfService is a state of every kind of device.
const OutOfService = "out of service"

var (
	driveStates     = []string{OutOfService, "busy", "idle"}
	cartridgeStates = []string{"damaged", OutOfService, "in the vault", "foreign", "full", "filling"}
)

// first returns the first state whose condition holds, or else the last.
func first(states []string, conditions ...bool) string {
	for i, holds := range conditions {
		if holds {
			return states[i]
		}
	}
	return states[len(states)-1]
}

// DriveState sums up a drive in a word or three.
func DriveState(d *control.DriveStatus) string { return first(driveStates, d.OutOfService, d.Busy) }

// CartridgeState sums up a cartridge in a word or three.
func CartridgeState(c *control.CartridgeStatus) string {
	return first(cartridgeStates, c.Fault != "", c.OutOfService, c.InVault, c.Foreign, c.Full)
}
