package console

import (
	"github.com/dustin/go-humanize"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hsm/control"
)

func usage(v *visit, out *screen) error {
	accounts, err := v.client.Usage(v.Context(), "")
	if err != nil {
		return err
	}
	var files, stored, onDisk int64
	for _, a := range accounts {
		files, stored, onDisk = files+a.Files, stored+a.Stored, onDisk+a.OnDisk
	}
	out.Facts = []fact{{Label: "Files", Value: humanize.Comma(files)}, {Label: "Stored", Value: page.Bytes(stored)}, {Label: "On disk", Value: page.Bytes(onDisk)}}

	t := &table{
		ID: "usage", Title: "Accounts", Note: "A file counts once, however many names and copies it has.",
		Columns: columns("User", "#Files", "#Stored", "Global allocation", "#On disk", "Disk allocation", "#GiB-days"),
	}
	allocation := func(used, limit int64) cell {
		c := crowded(used, used, limit)
		if limit > 0 {
			c.Text += " of " + page.Bytes(limit)
		}
		return c
	}
	for _, a := range pageOf(v, t, accounts, (*control.Account).GetUser) {
		disk := allocation(a.OnDisk, a.DiskAllocation)
		if a.Soft && a.DiskAllocation > 0 {
			disk.Note = "soft"
		}
		t.add(nil, long(a.User), plain(humanize.Comma(a.Files)), size(a.Stored), allocation(a.Stored, a.GlobalAllocation),
			size(a.OnDisk), disk, plain(humanize.FormatFloat("#,###.##", a.ByteDays/(1<<30))))
	}
	out.Tables = []*table{t}
	return nil
}
