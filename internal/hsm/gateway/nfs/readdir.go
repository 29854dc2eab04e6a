package nfs

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"syscall"

	"github.com/collio/collio/internal/hsm/client"
)

const (
	maxListing = 64 << 10 // bytes of a reply
	maxCookies = 1 << 15  // remembered

	dotCookie, dotDotCookie = 1, 2
)

// The service goes on from a name, and NFS from a cookie of 64 bits. A cookie is a hash
// of the name, so it holds whatever else changes in the directory, and past a restart.
func cookieOf(name string) uint64 {
	sum := sha256.Sum256([]byte(name))
	return max(binary.BigEndian.Uint64(sum[:])>>1, dotDotCookie+1) // clients keep it as a signed offset
}

type cookieKey struct{ dir, cookie uint64 }

// nameAt finds the name that a cookie stands for. Recent ones are remembered, so that a
// client may remove names as it lists them. Others are looked for.
func (c *call) nameAt(ctx context.Context, cookie uint64) (string, error) {
	if cookie <= dotDotCookie {
		return "", nil
	}
	c.cookies.Lock()
	name, ok := c.cookies.get(cookieKey{c.node, cookie})
	c.cookies.Unlock()
	if ok {
		return name, nil
	}
	for n, err := range c.mount.client.List(ctx, client.Ref{Node: c.node}) {
		if err != nil || cookieOf(n.Name) == cookie {
			return n.Name, err
		}
	}
	return "", statusBadCookie
}

// readDir serves READDIR, and with plus READDIRPLUS.
func (c *call) readDir(ctx context.Context, plus bool) error {
	cookie, _, room := c.in.Uint64(), c.in.Uint64(), c.in.Uint32()
	least := 28 // bytes of an entry
	if plus {   // the first count, for the names alone, is only advice
		room, least = c.in.Uint32(), least+92+4+handleSize
	}
	room = min(room, maxListing)
	dir, err := c.self(ctx)
	if err != nil {
		return err
	}
	if !dir.Mode.IsDir() {
		return syscall.ENOTDIR
	}
	after, err := c.nameAt(ctx, cookie)
	if err != nil {
		return err
	}
	page, err := c.mount.client.ListPage(ctx, client.Ref{Node: c.node}, after, int(room)/least+1)
	if err != nil {
		return err
	}
	entries := page.Entries
	if cookie < dotDotCookie {
		parent, err := c.mount.client.Locate(ctx, client.Ref{Node: c.node})
		if err != nil {
			return err
		}
		dir.Name = "."
		entries = append([]client.Node{dir, {ID: parent.Parent, Name: ".."}}[cookie:], entries...)
	}

	end := c.out.Len() + int(room) - 8 // the end of the list takes 8 bytes
	c.putOptional(dir)
	c.out.Uint64(0) // cookies need no verifier
	sent := 0
	for _, n := range entries {
		before := c.out.Len()
		if c.putEntry(ctx, n, plus); c.out.Len() > end {
			c.out.Truncate(before)
			break
		}
		sent++
	}
	if sent == 0 && len(entries) > 0 || c.out.Len() > end {
		return statusTooSmall
	}
	c.out.Bool(false, sent == len(entries) && !page.More)
	return nil
}

func (c *call) putEntry(ctx context.Context, n client.Node, plus bool) {
	c.out.Bool(true)
	c.out.Uint64(n.ID)
	c.out.Opaque([]byte(n.Name))
	switch n.Name {
	case ".":
		c.out.Uint64(dotCookie)
	case "..":
		if c.out.Uint64(dotDotCookie); plus {
			n, _ = c.mount.client.Lstat(ctx, client.Ref{Node: n.ID}) // the user may have no right to it
		}
	default:
		key := cookieKey{c.node, cookieOf(n.Name)}
		c.out.Uint64(key.cookie)
		c.cookies.Lock()
		c.cookies.put(key, n.Name)
		c.cookies.Unlock()
	}
	if plus {
		c.putOptional(n)
		if c.out.Bool(n.ID != 0); n.ID != 0 {
			c.out.Opaque(c.mounts.handle(c.mount, n.ID))
		}
	}
}
