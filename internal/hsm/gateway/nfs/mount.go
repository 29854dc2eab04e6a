package nfs

import (
	"context"
	"errors"
	"io/fs"
	"strings"
	"syscall"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/gateway/oncrpc"
)

const maxMountPath = 1024

func (c *call) serveMount(ctx context.Context, procedure uint32) {
	const mount, dump, unmount, unmountAll, export = 1, 2, 3, 4, 5
	switch procedure {
	case mount:
		path := c.in.Opaque(maxMountPath)
		if c.in.Err() != nil {
			c.out.Uint32(oncrpc.GarbageArguments)
			return
		}
		handle, err := c.mountPath(ctx, string(path))
		if err != nil {
			c.out.Uint32(oncrpc.Success, uint32(c.statusOf(err).forMount()))
			return
		}
		c.out.Uint32(oncrpc.Success, uint32(statusOK))
		c.out.Opaque(handle)
		c.out.Uint32(2, oncrpc.AuthSys, oncrpc.AuthNone)
	case dump, export:
		// libnfs mounts nothing without an answer to EXPORT. Both lists are empty, since
		// a path in them would be a token.
		c.out.Uint32(oncrpc.Success)
		c.out.Bool(false)
	case unmount, unmountAll:
		c.out.Uint32(oncrpc.Success)
	default:
		c.out.Uint32(oncrpc.ProcedureUnavailable)
	}
}

// mountPath takes /TOKEN, or /TOKEN/directory.
func (c *call) mountPath(ctx context.Context, path string) ([]byte, error) {
	text, below, _ := strings.Cut(strings.TrimLeft(path, "/"), "/")
	as, user, err := c.SignIn(ctx, c.conn.RemoteAddr(), text, func(client.User) bool { return true })
	if errors.Is(err, fs.ErrPermission) {
		c.conn.failures.Add(1)
		return nil, syscall.EACCES
	}
	if err != nil {
		return nil, err
	}
	defer as.Close()
	c.conn.stranger.Stop()
	dir, err := as.Stat(ctx, client.Ref{Path: "/" + below})
	if err != nil {
		return nil, err
	}
	if !dir.Mode.IsDir() {
		return nil, syscall.ENOTDIR
	}
	token, _ := wire.ParseToken([]byte(text)) // as SignIn did
	m, err := c.mounts.add(user.ID, string(token))
	if err != nil {
		return nil, err
	}
	return c.mounts.handle(m, dir.ID), nil
}
