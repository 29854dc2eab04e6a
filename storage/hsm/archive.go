package hsm

import (
	"context"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
)

// Migrate copies files to the archive, and returns when they are there. Here and
// in [Purge], [Stage], [Pin] and [Unpin], each name begins with hsm://, and a
// directory stands for every file below it. An open file has the same calls, as a
// [github.com/collio/collio/storage.Stager] and an
// [github.com/collio/collio/storage.Archiver].
//
// A file whose class keeps it on disk only gives [errors.ErrUnsupported].
func Migrate(ctx context.Context, names ...string) error {
	return move(ctx, "migrate", control.MoveRequest_MIGRATE, names)
}

// Purge migrates files and frees their space on disk. They keep their names, and
// come back when they are read. A pinned file gives EBUSY.
func Purge(ctx context.Context, names ...string) error {
	return move(ctx, "purge", control.MoveRequest_PURGE, names)
}

// Stage brings files back to disk, and returns when they are there. Files that are
// named together are read in the order in which they lie on tape, so that each
// cartridge is mounted once.
func Stage(ctx context.Context, names ...string) error {
	return move(ctx, "stage", control.MoveRequest_STAGE, names)
}

// Pin stages files, and keeps them from being purged until [Unpin].
func Pin(ctx context.Context, names ...string) error {
	return move(ctx, "pin", control.MoveRequest_PIN, names)
}

// Unpin lets files be purged again.
func Unpin(ctx context.Context, names ...string) error {
	return move(ctx, "unpin", control.MoveRequest_UNPIN, names)
}

func move(ctx context.Context, op string, action control.MoveRequest_Action, names []string) error {
	var servers []string
	paths := make(map[string][]string)
	for _, name := range names {
		address, path, err := client.Split(name)
		if !strings.HasPrefix(name, client.Scheme) {
			err = fmt.Errorf("%w: only hsm:// names have an archive", fs.ErrInvalid)
		}
		if err != nil {
			return &fs.PathError{Op: op, Path: name, Err: err}
		}
		if !slices.Contains(servers, address) {
			servers = append(servers, address)
		}
		paths[address] = append(paths[address], path)
	}
	for _, address := range servers {
		err := with(ctx, address, func(c *client.Client, _ client.Ref) error {
			if _, err := c.Move(ctx, action, paths[address]...); err != nil {
				return moveError(op, address, paths[address], err)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// moveError names the file that failed, with whose path the server begins its error.
// That is one of paths, or a file below one.
func moveError(op, address string, paths []string, err error) error {
	text := err.Error()
	path, _, named := strings.Cut(text, ": ")
	if !named || !strings.HasPrefix(path, "/") {
		return &fs.PathError{Op: op, Path: client.Scheme + address, Err: err}
	}
	for _, p := range paths {
		if len(p) > len(path) && strings.HasPrefix(text, p+": ") {
			path = p
		}
	}
	return &fs.PathError{Op: op, Path: client.Scheme + address + path, Err: errno.Errorf(err, "%s", text[len(path+": "):])}
}
