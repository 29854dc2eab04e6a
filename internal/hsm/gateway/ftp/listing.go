package ftp

import (
	"bufio"
	"context"
	"fmt"
	"io/fs"
	"net"
	"path"
	"strings"
	"time"

	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/client"
)

var allFacts = []string{"type", "size", "modify", "unique", "UNIX.mode", "UNIX.owner"}

// withoutFlags drops the options of ls that clients put before a name.
func withoutFlags(text string) string {
	for len(text) > 1 && text[0] == '-' {
		flags, rest, _ := strings.Cut(text[1:], " ")
		if strings.Trim(flags, "aAlLFRdtr1") != "" {
			break
		}
		text = rest
	}
	return text
}

// longLine is a line of ls -l, which is what clients parse.
func longLine(n client.Node) string {
	kind, name, layout := "-", escape(n.Name), "Jan _2 15:04"
	switch {
	case n.Mode.IsDir():
		kind = "d"
	case n.Mode&fs.ModeSymlink != 0:
		kind, name = "l", name+" -> "+escape(n.Target)
	}
	if age := time.Since(n.Modified); age < -time.Hour || age > 180*24*time.Hour {
		layout = "Jan _2  2006"
	}
	return fmt.Sprintf("%s%s %3d %-8s %-8[4]s %12d %s %s", kind, n.Mode.Perm().String()[1:], n.Links, n.Owner, n.Size, n.Modified.UTC().Format(layout), name)
}

// factsLine is an entry of RFC 3659, section 7.
func (s *session) factsLine(n client.Node) string {
	kind := "file"
	switch {
	case n.Mode.IsDir():
		kind = "dir"
	case n.Mode&fs.ModeSymlink != 0:
		kind = "OS.unix=symlink"
	}
	var b strings.Builder
	for _, fact := range s.facts {
		var value any
		switch fact {
		case "type":
			value = kind
		case "size":
			value = n.Size
		case "modify":
			value = n.Modified.UTC().Format(stamp)
		case "unique":
			value = n.ID
		case "UNIX.mode":
			value = fmt.Sprintf("%04o", uint32(n.Mode.Perm()))
		case "UNIX.owner":
			value = n.Owner
		}
		fmt.Fprintf(&b, "%s=%v;", fact, value)
	}
	return b.String() + " " + escape(n.Name)
}

func (s *session) list(ctx context.Context, text string) (reply, error) {
	return s.sendListing(ctx, withoutFlags(text), true, longLine)
}

func (s *session) listNames(ctx context.Context, text string) (reply, error) {
	return s.sendListing(ctx, withoutFlags(text), true, func(n client.Node) string { return escape(n.Name) })
}

func (s *session) listFacts(ctx context.Context, name string) (reply, error) {
	return s.sendListing(ctx, name, false, func(n client.Node) string {
		// There is no fact for a link's target, so a mirror would leave the link out. One
		// to a file shows as that file. One to a directory could lead in a circle.
		if n.Mode&fs.ModeSymlink != 0 {
			if file, err := s.client.Stat(ctx, client.Ref{Path: path.Join(s.resolve(name), n.Name)}); err == nil && file.Mode.IsRegular() {
				file.Name = n.Name
				n = file
			}
		}
		return s.factsLine(n)
	})
}

// sendListing sends a line for each entry of a directory, a page at a time.
func (s *session) sendListing(ctx context.Context, name string, orFile bool, line func(client.Node) string) (reply, error) {
	if err := s.ready(); err != nil {
		return reply{}, err
	}
	top, err := s.client.Stat(ctx, s.ref(name))
	switch {
	case err != nil:
		return reply{}, err
	case !top.Mode.IsDir() && !orFile:
		return reply{501, "MLSD lists a directory; use MLST for a file."}, nil
	case top.Mode.IsDir() && top.Rights&capability.Read == 0:
		return reply{550, "permission denied: the directory's access list does not let you list it"}, nil
	}
	return s.transfer(ctx, "", func(ctx context.Context, conn net.Conn) error {
		if top.Name = unescape(name); !top.Mode.IsDir() {
			_, err := conn.Write([]byte(line(top) + "\r\n"))
			return err
		}
		w := bufio.NewWriterSize(conn, 64<<10)
		for n, err := range s.client.List(ctx, client.Ref{Node: top.ID}) {
			if err == nil {
				_, err = w.WriteString(line(n) + "\r\n")
			}
			if err != nil {
				return err
			}
		}
		return w.Flush()
	})
}

func (s *session) showFacts(ctx context.Context, name string) (reply, error) {
	n, err := s.client.Stat(ctx, s.ref(name))
	n.Name = s.resolve(name)
	return reply{250, "Facts:\n" + s.factsLine(n)}, err
}

func (s *session) status(_ context.Context, name string) (reply, error) {
	if name != "" {
		return reply{504, "Use MLST or LIST."}, nil
	}
	return reply{211, "Signed in as " + s.user.Name + "."}, nil
}
