package nfs

import (
	"context"
	"errors"
	"io/fs"
	"strings"
	"syscall"

	nfs3 "github.com/willscott/go-nfs"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/gateway/oncrpc"
)

const maxMountPath = 1024

func (c *call) serveMount(ctx context.Context, procedure nfs3.MountProcedure) {
	switch procedure {
	case nfs3.MountProcMount:
		path := c.in.Opaque(maxMountPath)
		if c.in.Err() != nil {
			c.out.Uint32(oncrpc.GarbageArguments)
			return
		}
		handle, err := c.mountPath(ctx, string(path))
		if err != nil {
			c.out.Uint32(oncrpc.Success, uint32(mountStatus(c.statusOf(err))))
			return
		}
		c.out.Uint32(oncrpc.Success, uint32(nfs3.MountStatusOk))
		c.out.Opaque(handle)
		c.out.Uint32(2, oncrpc.AuthSys, oncrpc.AuthNone)
	case nfs3.MountProcDump, nfs3.MountProcExport:
		// libnfs mounts nothing without an answer to EXPORT. Both lists are empty, since
		// a path in them would be a token.
		c.out.Uint32(oncrpc.Success)
		c.out.Bool(false)
	case nfs3.MountProcUmnt, nfs3.MountProcUmntAll:
		c.out.Uint32(oncrpc.Success)
	default:
		c.out.Uint32(oncrpc.ProcedureUnavailable)
	}
}

// mountStatus keeps to the statuses that MOUNT has, which it numbers as NFS does.
func mountStatus(s nfs3.NFSStatus) nfs3.NFSStatus {
	switch s {
	case nfs3.NFSStatusNoEnt, nfs3.NFSStatusAccess, nfs3.NFSStatusNotDir, nfs3.NFSStatusInval, nfs3.NFSStatusNameTooLong:
		return s
	}
	return nfs3.NFSStatusIO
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
