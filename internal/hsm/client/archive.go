package client

import (
	"context"
	"fmt"
	"io/fs"
	"slices"

	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/storage"
)

// maxPathBytes keeps the paths of one call within a message.
const maxPathBytes = control.MaxMessage / 2

// Archive returns the calls on the tiers below the disks, made with c's credential.
func (c *Client) Archive() control.ArchiveClient {
	return control.NewArchiveClient(caller{c.conn, c.options.Credential})
}

// ArchiveStatus describes the tiers and the library, with every cartridge, to an administrator.
func (c *Client) ArchiveStatus(ctx context.Context) (*control.ArchiveStatus, error) {
	s, err := c.Archive().Status(ctx, &control.ArchiveStatusRequest{})
	for err == nil && s.MoreCartridges && len(s.Cartridges) > 0 {
		var next *control.ArchiveStatus
		next, err = c.Archive().Status(ctx, &control.ArchiveStatusRequest{CartridgesAfter: s.Cartridges[len(s.Cartridges)-1].Name})
		s.Cartridges, s.MoreCartridges = append(s.Cartridges, next.GetCartridges()...), next.GetMoreCartridges()
	}
	return s, err
}

// Move migrates, purges, stages, pins or unpins files, and all the files below
// directories, and returns when that is done. Files that are staged in one call are
// read in the order in which they lie on tape.
func (c *Client) Move(ctx context.Context, action control.MoveRequest_Action, paths ...string) (*control.MoveReply, error) {
	total := new(control.MoveReply)
	if err := sendable(paths...); err != nil {
		return total, err
	}
	for len(paths) > 0 {
		n := 1
		for size := len(paths[0]); n < len(paths) && size+len(paths[n]) < maxPathBytes; n++ {
			size += len(paths[n]) + 8
		}
		reply, err := c.Archive().Move(ctx, &control.MoveRequest{Action: action, Paths: paths[:n]})
		if err != nil {
			return total, err // the server names the path
		}
		total.Files, total.Bytes, total.Skipped = total.Files+reply.GetFiles(), total.Bytes+reply.GetBytes(), total.Skipped+reply.GetSkipped()
		paths = paths[n:]
	}
	return total, nil
}

func (f *File) move(ctx context.Context, op string, action control.MoveRequest_Action, extents []int64) error {
	return f.do(ctx, op, func() error {
		_, err := f.client.Archive().Move(ctx, &control.MoveRequest{Action: action, Handle: f.handle, Extents: extents})
		return err
	})
}

// Stage implements [storage.Stager].
func (f *File) Stage(ctx context.Context, extents []storage.Extent) error {
	if extents == nil {
		return f.move(ctx, "stage", control.MoveRequest_STAGE, nil)
	}
	for some := range slices.Chunk(extents, control.MaxExtents) {
		var numbers []int64
		for _, e := range some {
			if e.Offset < 0 || e.Length < 0 {
				return f.explain("stage", fmt.Errorf("%w: %d bytes at offset %d", fs.ErrInvalid, e.Length, e.Offset))
			}
			numbers = append(numbers, e.Offset, e.Length)
		}
		if err := f.move(ctx, "stage", control.MoveRequest_STAGE, numbers); err != nil {
			return err
		}
	}
	return nil
}

// Migrate implements [storage.Archiver].
func (f *File) Migrate(ctx context.Context) error {
	return f.move(ctx, "migrate", control.MoveRequest_MIGRATE, nil)
}

// Purge implements [storage.Archiver]. It migrates first.
func (f *File) Purge(ctx context.Context) error {
	return f.move(ctx, "purge", control.MoveRequest_PURGE, nil)
}

// Pin implements [storage.Archiver]. Pinning also stages.
func (f *File) Pin(ctx context.Context, pinned bool) error {
	if pinned {
		return f.move(ctx, "pin", control.MoveRequest_PIN, nil)
	}
	return f.move(ctx, "unpin", control.MoveRequest_UNPIN, nil)
}
