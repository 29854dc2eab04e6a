package metrics

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// ServeHTTP writes the snapshot in whichever of Prometheus's formats is asked for.
func (s Snapshot) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		s.collectServer(out)
		s.collectDevices(out)
		s.collectArchive(out)
	}))
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(w, r)
}

type sink chan<- prometheus.Metric

// put sends a counter if the name ends in _total, and otherwise a gauge. labels
// holds each name and its value in turn. No label holds a user, a path or a
// cartridge, so the number of series does not grow with use.
func (out sink) put(name, help string, value int64, labels ...string) {
	kind := prometheus.GaugeValue
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	var keys, values []string
	for ; len(labels) > 0; labels = labels[2:] {
		keys, values = append(keys, labels[0]), append(values, labels[1])
	}
	desc := prometheus.NewDesc("collio_"+name, help, keys, nil)
	m, err := prometheus.NewConstMetric(desc, kind, float64(value), values...)
	if err != nil {
		m = prometheus.NewInvalidMetric(desc, err)
	}
	out <- m
}

func count(yes bool) int64 {
	if yes {
		return 1
	}
	return 0
}

func (s Snapshot) collectServer(out sink) {
	out.put("start_time_seconds", "When the server started, in seconds since 1970.", s.Activity.Started/1e9)
	out.put("connections", "Connections to the control server.", s.Movers.Connections)
	out.put("open_files", "Handles that clients hold.", s.Movers.Handles)
	out.put("control_bytes_total", "Bytes that the control server has received and sent.", s.Movers.ControlBytes)
	out.put("alarms", "Alarms that are raised.", int64(len(s.Alarms())))
	out.put("audit_lost_entries_total", "Entries that the audit trail omitted, or could not write.", s.Activity.AuditLost)
	for _, c := range s.Activity.Calls {
		for outcome, n := range map[string]int64{"ok": c.Ok, "refused": c.Refused, "failed": c.Failed} {
			out.put("calls_total", "Calls to the control server.", n, "call", c.Call, "outcome", outcome)
		}
	}
}

func (s Snapshot) collectDevices(out sink) {
	for _, d := range s.Movers.Devices {
		device := []string{"device", fmt.Sprint(d.Device)}
		out.put("device_up", "Whether the device's mover answers.", count(d.Up), device...)
		out.put("device_in_service", "Whether the device takes new data.", count(!d.OutOfService), device...)
		out.put("device_used_bytes", "Space that files take on the device.", d.Used, device...)
		if d.Up { // a zero would pass for a full device, and for a counter that has started again
			out.put("device_free_bytes", "Space left on the device.", d.Free, device...)
			out.put("device_written_bytes_total", "File data that the device's mover has written.", d.BytesWritten, device...)
			out.put("device_read_bytes_total", "File data that the device's mover has read.", d.BytesRead, device...)
		}
	}
}

func (s Snapshot) collectArchive(out sink) {
	a := s.Archive
	for _, t := range a.Tiers {
		tier := []string{"tier", t.Name, "kind", t.Kind}
		out.put("tier_used_bytes", "Space that is taken in the tier.", t.Used, tier...)
		out.put("tier_live_bytes", "Space in the tier that files still need.", t.Live, tier...)
		if t.Capacity > 0 {
			out.put("tier_capacity_bytes", "Size of a tier that has a limit.", t.Capacity, tier...)
		}
	}
	drives, cartridges := make(map[string]int64), make(map[string]int64)
	for _, d := range a.Drives {
		drives[DriveState(d)]++
	}
	for _, c := range a.Cartridges {
		cartridges[CartridgeState(c)]++
	}
	for _, state := range driveStates {
		out.put("drives", "Tape drives.", drives[state], "state", strings.ReplaceAll(state, " ", "_"))
	}
	for _, state := range cartridgeStates {
		out.put("cartridges", "Cartridges.", cartridges[state], "state", strings.ReplaceAll(state, " ", "_"))
	}
	if a.Slots > 0 {
		out.put("library_free_slots", "Free slots of a library that has a limit.", int64(a.FreeSlots))
	}
	out.put("mounts_total", "Cartridges that have been mounted.", a.Mounts)
	out.put("waiting_mounts", "Mounts that wait for drives.", int64(len(a.MountQueue)))
	out.put("operator_requests", "Cartridges that are wanted from the vault.", int64(len(a.OperatorRequests)))
	out.put("jobs", "Work on the archive that is running, or waiting to.", int64(len(a.Jobs)))
	out.put("unmigrated_files", "Files that waited to be migrated at the last pass.", a.UnmigratedFiles)
	out.put("unmigrated_bytes", "Bytes on disk of the files that waited to be migrated at the last pass.", a.UnmigratedBytes)
	for work, n := range map[string]int64{"migrate": a.MigratedBytes, "purge": a.PurgedBytes, "stage": a.StagedBytes, "recopy": a.RecopiedBytes} {
		out.put("archive_bytes_total", "Bytes that have been moved between tiers, or purged.", n, "work", work)
	}
}
