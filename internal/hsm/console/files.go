package console

import (
	"fmt"
	"io/fs"
	"path"
	"strings"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
)

const dateFormat = "2006-01-02 15:04"

func fileLink(name string) string { return link("/files", "path", name) }

func files(v *visit, out *screen) error {
	name := path.Clean("/" + v.query("path"))
	out.Crumbs = []cell{{Text: "All files", Link: "/files"}}
	at := ""
	for part := range strings.FieldsFuncSeq(name, func(r rune) bool { return r == '/' }) {
		// Each link holds the path so far, so a deep one would fill the page with them.
		if at += "/" + part; len(out.Crumbs) > 32 {
			out.Crumbs = append(out.Crumbs, cell{Text: name[len(at)-len(part):]})
			break
		}
		out.Crumbs = append(out.Crumbs, cell{Text: part, Link: fileLink(at)})
	}
	out.Crumbs[len(out.Crumbs)-1].Link = ""

	n, err := v.client.Stat(v.Context(), client.Ref{Path: name})
	switch {
	case err != nil:
		return err
	case n.Placement != nil:
		return showFile(v, out, name, n)
	}
	return showDirectory(v, out, name)
}

// place says where a file lives.
func place(p *client.Placement) cell {
	var c cell
	switch {
	case p.OnDisk && p.Archived:
		c = badge("disk and archive", good)
	case p.OnDisk:
		c = badge("disk", warn)
	case p.Archived:
		c = badge("archive", busy)
	default:
		c = badge("part on each", warn) // changed since it was purged
	}
	if p.Pinned {
		c.Note = "pinned"
	}
	return c
}

// moves names the actions that would do something to a file, and that the user may ask for.
func moves(n client.Node) (names []string) {
	p, read, write := n.Placement, n.Rights&capability.Read != 0, n.Rights&capability.Write != 0
	if read && !p.Archived {
		names = append(names, "migrate")
	}
	if read && !p.OnDisk {
		names = append(names, "stage")
	}
	if write && p.OnDisk && p.Archived && !p.Pinned && n.Size > 0 {
		names = append(names, "purge")
	}
	return names
}

func showDirectory(v *visit, out *screen, name string) error {
	after := sendable(v.query("after"))
	list, err := v.client.ListPage(v.Context(), client.Ref{Path: name}, after, pageRows)
	if err != nil {
		return err
	}
	t := &table{ID: "files", Empty: "This directory is empty.", Columns: columns("Name", "Where", "#Size", "Owner", "Modified")}
	if after != "" {
		t.First, t.Empty = fileLink(name), "There are no more."
	}
	if list.More {
		t.Next = link("/files", "path", name, "after", list.Entries[len(list.Entries)-1].Name)
	}
	for _, n := range list.Entries {
		below := path.Join(name, n.Name)
		title, where, length := cell{Text: n.Name, Link: fileLink(below), Wrap: true}, cell{}, cell{}
		var offered []string
		switch {
		case n.Placement != nil:
			where, length, offered = place(n.Placement), size(n.Size), moves(n)
		case n.Mode&fs.ModeSymlink != 0:
			title.Note = "link to " + n.Target
		default:
			title.Text += "/"
		}
		t.add(v.buttons(below, offered...), title, where, length, plain(n.Owner), plain(n.Modified.Format(dateFormat)))
	}
	if len(t.Rows) > 0 {
		for _, b := range v.buttons(name, "migrate", "stage") {
			b.Label += " all below"
			out.Buttons = append(out.Buttons, b)
		}
	}
	out.Tables = []*table{t}
	return nil
}

func showFile(v *visit, out *screen, name string, n client.Node) error {
	p, offered := n.Placement, moves(n)
	if write := n.Rights&capability.Write != 0; write && p.Pinned {
		offered = append(offered, "unpin")
	} else if write {
		offered = append(offered, "pin")
	}
	out.Buttons = v.buttons(name, offered...)
	where := place(p)
	out.Facts = []fact{
		{"Where", where.Text, where.Note, ""},
		{"Size", page.Bytes(n.Size), page.Count(n.Size, "byte"), ""},
		{"Class", p.Class, page.Count(p.StripeCount, "stripe") + " of " + page.Bytes(p.StripeSize), ""},
		{"Owner", n.Owner, "modified " + n.Modified.Format(dateFormat), ""},
	}
	if n.Rights&capability.Read == 0 {
		return nil
	}
	w, err := v.client.Operations().Where(v.Context(), &control.Ref{Node: n.ID})
	if err != nil {
		return err
	}
	t := &table{ID: "copies", Title: "Copies", Empty: "No data has been stored for this file.", Columns: columns("Copy", "Tier", "On", "#Data")}
	if w.OnDisk > 0 {
		var devices []string
		for _, d := range w.Devices {
			devices = append(devices, fmt.Sprint("device ", d))
		}
		t.add(nil, plain("On disk"), plain("disk"), long(strings.Join(devices, ", ")), size(w.OnDisk))
	}
	for _, c := range w.Copies {
		on := strings.Join(c.Cartridges, ", ")
		if on == "" {
			on = "objects"
		}
		t.add(nil, plain(fmt.Sprint("Archive copy ", c.Copy)), long(c.Tier), long(on), size(c.Bytes))
	}
	out.Tables = []*table{t}
	return nil
}
