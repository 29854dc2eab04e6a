package filecopy

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io/fs"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/dustin/go-humanize"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/hints"
)

// Quote returns an ordinary name as it is, and any other as a quoted Go string.
func Quote(name string) string {
	if page.Printable(name) != name || strings.HasPrefix(name, `"`) {
		return strconv.Quote(name)
	}
	return name
}

func (e Entry) kind() string {
	switch {
	case e.Array != nil:
		return "array"
	case e.Mode.IsRegular():
		return "file"
	case e.Mode.IsDir():
		return "directory"
	case isLink(e.Info):
		return "link"
	}
	return "special"
}

// permissions is the first column of ls -l.
func (e Entry) permissions() string {
	letter := map[fs.FileMode]string{
		0: "-", fs.ModeDir: "d", fs.ModeSymlink: "l", fs.ModeNamedPipe: "p", fs.ModeSocket: "s",
		fs.ModeDevice: "b", fs.ModeDevice | fs.ModeCharDevice: "c",
	}[e.Mode.Type()]
	return cmp.Or(letter, "?") + e.Mode.Perm().String()[1:]
}

// Long is a line of ls -l. Its columns have fixed widths, since a listing streams.
func (e Entry) Long(human bool) string {
	size, when := strconv.FormatInt(e.Size, 10), "-"
	if human {
		size = strings.ReplaceAll(humanize.IBytes(uint64(e.Size)), " ", "")
	}
	if !e.Modified.IsZero() {
		when = e.Modified.Local().Format("2006-01-02 15:04")
	}
	line := fmt.Sprintf("%s %-8s %13s %-16s %s", e.permissions(), Quote(cmp.Or(e.Owner, "-")), size, when, Quote(e.Name))
	if e.Link != "" {
		line += " -> " + Quote(e.Link)
	}
	return line
}

// Details is what stat prints: a line for each thing that is known.
func (e Entry) Details() string {
	var b strings.Builder
	add := func(known bool, label string, value any) {
		if known {
			fmt.Fprintf(&b, "%-13s %s\n", label+":", Quote(fmt.Sprint(value)))
		}
	}
	add(true, "name", e.Path)
	add(true, "type", e.kind())
	add(e.Link != "", "link to", e.Link)
	add(true, "size", e.Size)
	add(e.Mode.Perm() != 0, "mode", fmt.Sprintf("%04o (%s)", e.Mode.Perm(), e.permissions()))
	add(e.Owner != "", "owner", e.Owner)
	add(!e.Modified.IsZero(), "modified", e.Modified.Local().Format(time.RFC3339))
	if a := e.Array; a != nil {
		add(true, "stored", a.Stored)
		add(true, "shape", hints.FormatShape(a.Layout.Shape))
		add(true, "chunk", hints.FormatShape(a.Layout.Chunk))
		add(true, "element", a.Layout.Element)
		add(a.Layout.Header != 0, "header", a.Layout.Header)
		add(a.Layout.Zstd, "compression", "zstd")
	}
	if p := e.Service; p != nil {
		yes := map[bool]string{true: "yes", false: "no"}
		add(true, "class", p.Class)
		add(true, "stripe count", p.StripeCount)
		add(true, "stripe size", p.StripeSize)
		add(true, "links", p.Links)
		add(true, "on disk", yes[p.OnDisk])
		add(true, "archived", yes[p.Archived])
		add(true, "pinned", yes[p.Pinned])
	}
	return b.String()
}

// JSON is one object on one line.
func (e Entry) JSON() string {
	type placement struct {
		Class       string `json:"class"`
		StripeSize  int64  `json:"stripe_size"`
		StripeCount int    `json:"stripe_count"`
		Links       int    `json:"links"`
		OnDisk      bool   `json:"on_disk"`
		Archived    bool   `json:"archived"`
		Pinned      bool   `json:"pinned"`
	}
	type array struct {
		Stored  int64   `json:"stored"`
		Shape   []int64 `json:"shape"`
		Chunk   []int64 `json:"chunk"`
		Element int64   `json:"element"`
		Header  int64   `json:"header"`
		Zstd    bool    `json:"zstd"`
	}
	object := struct {
		Name     string `json:"name"`
		Path     string `json:"path"`
		Type     string `json:"type"`
		Size     int64  `json:"size"`
		Mode     string `json:"mode,omitempty"`
		Owner    string `json:"owner,omitempty"`
		Modified string `json:"modified,omitempty"`
		Link     string `json:"link,omitempty"`
		*placement
		*array
	}{Name: e.Name, Path: e.Path, Type: e.kind(), Size: e.Size, Owner: e.Owner, Link: e.Link}
	if e.Mode.Perm() != 0 {
		object.Mode = fmt.Sprintf("%04o", e.Mode.Perm())
	}
	if !e.Modified.IsZero() {
		object.Modified = e.Modified.UTC().Format(time.RFC3339Nano)
	}
	if p := e.Service; p != nil {
		object.placement = &placement{p.Class, p.StripeSize, p.StripeCount, p.Links, p.OnDisk, p.Archived, p.Pinned}
	}
	if a := e.Array; a != nil {
		object.array = &array{a.Stored, a.Layout.Shape, a.Layout.Chunk, a.Layout.Element, a.Layout.Header, a.Layout.Zstd}
	}
	encoded, _ := json.Marshal(object) // strings, numbers and booleans cannot fail
	// Marshal leaves DEL, the C1 controls and changes of direction as they are.
	var b strings.Builder
	for _, r := range string(encoded) {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}
