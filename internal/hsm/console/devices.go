package console

import (
	"fmt"
	"slices"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/metrics"
)

var stateTones = map[string]string{
	"up": good, "down": bad, metrics.OutOfService: warn, "busy": busy, "idle": quiet,
	"damaged": bad, "in the vault": busy, "foreign": quiet, "full": quiet, "filling": good,
}

func state(name string) cell { return badge(name, stateTones[name]) }

// toggle names the action that changes whether a kind of device is in service.
func toggle(kind string, off bool) string {
	if off {
		return kind + "-on"
	}
	return kind + "-off"
}

func devices(v *visit, out *screen) error {
	s, err := metrics.Take(v.Context(), v.client)
	if err == nil {
		out.Tables = []*table{moverTable(v, s.Movers), driveTable(v, s.Archive), cartridgeTable(v, s.Archive)}
	}
	return err
}

func moverTable(v *visit, s *control.StatusReply) *table {
	t := &table{
		ID: "movers", Title: "Movers", Empty: "No mover has joined. Start one with collio hsm mover.",
		Columns: columns("Device", "State", "Mover", "Full", "#Used", "#Free", "#Written", "#Read"),
	}
	for _, d := range s.Devices {
		number := fmt.Sprint(d.Device)
		cells := []cell{plain("Device " + number), state("down"), {Text: d.Address, Note: d.Directory, Wrap: true}, {}, size(d.Used), {}, {}, {}}
		if d.Up {
			if cells[1] = state("up"); d.OutOfService {
				cells[1] = state(metrics.OutOfService)
			}
			cells[3], cells[5], cells[6], cells[7] = crowded(d.Used, d.Used, max(1, d.Used+d.Free)), size(d.Free), size(d.BytesWritten), size(d.BytesRead)
		}
		t.add(v.buttons(number, toggle("device", d.OutOfService)), cells...)
	}
	return t
}

func driveTable(v *visit, a *control.ArchiveStatus) *table {
	t := &table{ID: "drives", Title: "Tape drives", Note: page.Count(a.Mounts, "mount") + " since the server started.", Columns: columns("Drive", "State", "Cartridge")}
	for _, d := range a.Drives {
		number := fmt.Sprint(d.Number)
		t.add(v.buttons(number, toggle("drive", d.OutOfService)), plain("Drive "+number), state(metrics.DriveState(d)), plain(d.Cartridge))
	}
	return t
}

func cartridgeTable(v *visit, a *control.ArchiveStatus) *table {
	t := &table{
		ID: "cartridges", Title: "Cartridges", Empty: "There are none. The first migration labels one.",
		Note:    "The pale part of a bar is dead data, which a repack frees.",
		Columns: columns("Cartridge", "State", "Family", "Full", "#Used", "#Live", "#Mounts"),
	}
	if a.Slots > 0 {
		t.Note += fmt.Sprintf(" %d of %d slots are free.", a.FreeSlots, a.Slots)
	}
	if len(a.Cartridges) > 0 {
		t.Buttons = v.buttons("", "repack-sparse")
	}
	for _, c := range pageOf(v, t, a.Cartridges, (*control.CartridgeStatus).GetName) {
		var offered []string
		if c.InVault {
			offered = append(offered, "fetch")
		} else if !c.Foreign {
			offered = append(offered, "repack")
		}
		now := state(metrics.CartridgeState(c))
		now.Note = c.Fault
		t.add(v.buttons(c.Name, append(offered, toggle("cartridge", c.OutOfService))...),
			plain(c.Name), now, plain(c.Family), gauge(c.Live, c.Used, c.Capacity), size(c.Used), size(c.Live), plain(fmt.Sprint(c.Mounts)))
	}
	return t
}

// pageOf returns the page that is asked for of things in order of name, and links t to the others.
func pageOf[T any](v *visit, t *table, all []T, name func(T) string) []T {
	if after := v.query("after"); after != "" {
		all = slices.DeleteFunc(slices.Clone(all), func(each T) bool { return name(each) <= after })
		t.First, t.Empty = v.URL.Path, "There are no more."
	}
	if len(all) > pageRows {
		all = all[:pageRows]
		t.Next = link(v.URL.Path, "after", name(all[pageRows-1]))
	}
	return all
}
