package console

import (
	"fmt"
	"time"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/metrics"
)

func toneIf(condition bool, tone string) string {
	if condition {
		return tone
	}
	return ""
}

func overview(v *visit, out *screen) error {
	s, err := metrics.Take(v.Context(), v.client)
	if err != nil {
		return err
	}
	a, alarms := s.Archive, s.Alarms()
	devices, drives := 0, 0
	for _, d := range s.Movers.Devices {
		if d.Up && !d.OutOfService {
			devices++
		}
	}
	for _, d := range a.Drives {
		if !d.OutOfService {
			drives++
		}
	}
	out.Facts = []fact{
		{"Alarms", fmt.Sprint(len(alarms)), "server up for " + duration(v.now.Sub(time.Unix(0, s.Activity.Started))), toneIf(len(alarms) > 0, bad)},
		{"Devices in service", fmt.Sprintf("%d of %d", devices, len(s.Movers.Devices)), page.Count(s.Movers.Handles, "open file"), toneIf(devices < len(s.Movers.Devices), warn)},
		{"Drives in service", fmt.Sprintf("%d of %d", drives, len(a.Drives)), page.Count(len(a.Cartridges), "cartridge"), toneIf(drives < len(a.Drives), warn)},
		{"Waiting to migrate", page.Bytes(a.UnmigratedBytes), page.Count(a.UnmigratedFiles, "file") + " at the last pass", ""},
	}

	if len(a.OperatorRequests) > 0 {
		out.Urgent = append(out.Urgent, requestTable(v, a))
	}
	if len(alarms) > 0 {
		t := &table{ID: "alarms", Title: "Alarms", Columns: columns("Subject", "Cause", "#Age")}
		for _, alarm := range alarms {
			t.add(nil, cell{Text: alarm.Subject, Tone: bad, Wrap: true}, long(alarm.Text), v.since(alarm.Since))
		}
		out.Urgent = append(out.Urgent, t)
	}
	tiers := &table{ID: "tiers", Title: "Capacity by tier", Columns: columns("Tier", "Kind", "Full", "#Used", "#Live", "#Capacity")}
	for _, t := range a.Tiers {
		tiers.add(nil, long(t.Name), plain(t.Kind), crowded(t.Live, t.Used, t.Capacity), size(t.Used), size(t.Live), limit(t.Capacity))
	}
	out.Urgent = append(out.Urgent, tiers)

	type sample = control.Sample
	out.Charts = []chart{
		newChart("Disk throughput", s.Activity.Samples, measure{"Written", (*sample).GetWritten}, measure{"Read", (*sample).GetRead}),
		newChart("Archive throughput", s.Activity.Samples, measure{"Migrated", (*sample).GetMigrated}, measure{"Staged", (*sample).GetStaged}),
	}
	return nil
}

// limit leaves the cell empty if there is none.
func limit(bytes int64) cell {
	if bytes == 0 {
		return cell{}
	}
	return size(bytes)
}

func requestTable(v *visit, a *control.ArchiveStatus) *table {
	t := &table{
		ID: "requests", Title: "Operator requests", Note: "Bring each cartridge from the vault, and then mark it as fetched.",
		Empty: "No cartridge is wanted from the vault.", Columns: columns("Cartridge", "#Reads waiting", "#Age"),
	}
	for _, r := range a.OperatorRequests {
		t.add(v.buttons(r.Cartridge, "fetch"), plain(r.Cartridge), plain(fmt.Sprint(r.Waiting)), v.since(r.Since))
	}
	return t
}
