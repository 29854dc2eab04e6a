package nfs

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	nfs3 "github.com/willscott/go-nfs"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/gateway"
	"github.com/collio/collio/internal/hsm/gateway/oncrpc"
)

const (
	nfsProgram, mountProgram = 100003, 100005
	protocolVersion          = 3
	maxHandle                = 64
)

// call is one call of NFS or MOUNT.
type call struct {
	*Server
	conn     *connection
	in       *oncrpc.Decoder
	out      *oncrpc.Encoder
	uid, gid uint32
	// The first argument of each NFS procedure is a handle, which gives these.
	mount *mount
	node  uint64
}

// procedure says how to run one. run checks in.Err before it acts.
type procedure struct {
	run func(*call, context.Context) error
	// blanks counts the optional attributes that follow the status of a failure.
	blanks int
	// once is set if running it again would give another result.
	once bool
}

var procedures = map[nfs3.NFSProcedure]procedure{
	nfs3.NFSProcedureGetAttr:     {(*call).getAttributes, 0, false},
	nfs3.NFSProcedureSetAttr:     {(*call).setAttributes, 2, true},
	nfs3.NFSProcedureLookup:      {(*call).lookup, 1, false},
	nfs3.NFSProcedureAccess:      {(*call).access, 1, false},
	nfs3.NFSProcedureReadlink:    {(*call).readLink, 1, false},
	nfs3.NFSProcedureRead:        {(*call).read, 1, false},
	nfs3.NFSProcedureWrite:       {(*call).write, 2, false},
	nfs3.NFSProcedureCreate:      {(*call).create, 2, true},
	nfs3.NFSProcedureMkDir:       {(*call).mkdir, 2, true},
	nfs3.NFSProcedureSymlink:     {(*call).symlink, 2, true},
	nfs3.NFSProcedureMkNod:       {func(*call, context.Context) error { return status(nfs3.NFSStatusNotSupp) }, 2, false},
	nfs3.NFSProcedureRemove:      {unlink((*client.Client).Remove), 2, true},
	nfs3.NFSProcedureRmDir:       {unlink((*client.Client).RemoveDir), 2, true},
	nfs3.NFSProcedureRename:      {(*call).rename, 4, true},
	nfs3.NFSProcedureLink:        {(*call).link, 3, true},
	nfs3.NFSProcedureReadDir:     {func(c *call, ctx context.Context) error { return c.readDir(ctx, false) }, 1, false},
	nfs3.NFSProcedureReadDirPlus: {func(c *call, ctx context.Context) error { return c.readDir(ctx, true) }, 1, false},
	nfs3.NFSProcedureFSStat:      {(*call).fsStat, 1, false},
	nfs3.NFSProcedureFSInfo:      {(*call).fsInfo, 1, false},
	nfs3.NFSProcedurePathConf:    {(*call).pathConf, 1, false},
	nfs3.NFSProcedureCommit:      {(*call).commit, 2, false},
}

// answer builds the reply to a record in buffer. It is empty if the record is no call.
func (s *Server) answer(ctx context.Context, conn *connection, record, buffer []byte) []byte {
	rpc, err := oncrpc.ParseCall(record)
	if err != nil {
		return buffer[:0]
	}
	p, known := procedures[nfs3.NFSProcedure(rpc.Procedure)]
	run := func() []byte {
		return rpc.Answer(buffer, func(out *oncrpc.Encoder) {
			c := &call{Server: s, conn: conn, in: &rpc.Arguments, out: out, uid: rpc.UID, gid: rpc.GID}
			switch {
			case rpc.Program != nfsProgram && rpc.Program != mountProgram:
				out.Uint32(oncrpc.ProgramUnavailable)
			case rpc.Version != protocolVersion:
				out.Uint32(oncrpc.ProgramMismatch, protocolVersion, protocolVersion)
			case rpc.Procedure == 0:
				out.Uint32(oncrpc.Success)
			case rpc.Program == mountProgram:
				c.serveMount(ctx, nfs3.MountProcedure(rpc.Procedure))
			case !known:
				out.Uint32(oncrpc.ProcedureUnavailable)
			default:
				c.serveNFS(ctx, p)
			}
		})
	}
	if rpc.Program == nfsProgram && p.once {
		return s.replies.do(gateway.Host(conn.RemoteAddr()), record, buffer, run)
	}
	return run()
}

func (c *call) serveNFS(ctx context.Context, p procedure) {
	start := c.out.Len()
	c.out.Uint32(oncrpc.Success, uint32(nfs3.NFSStatusOk))
	var err error
	if c.mount, c.node, err = c.mounts.resolve(c.in.Opaque(maxHandle)); err == nil {
		c.conn.stranger.Stop()
		err = p.run(c, ctx)
	}
	if err == nil {
		return
	}
	if c.out.Truncate(start); c.in.Err() != nil {
		c.out.Uint32(oncrpc.GarbageArguments)
		return
	}
	if c.mount != nil && gateway.Revoked(ctx, c.mount.client, err) {
		err = syscall.ESTALE
	}
	c.out.Uint32(oncrpc.Success, uint32(c.statusOf(err)))
	for range p.blanks {
		c.out.Bool(false)
	}
}

// status is a failure that has no errno.
type status nfs3.NFSStatus

func (s status) Error() string { return fmt.Sprint("NFS status ", uint32(s)) }

var statuses = map[syscall.Errno]nfs3.NFSStatus{
	syscall.EPERM:        nfs3.NFSStatusPerm,
	syscall.ENOENT:       nfs3.NFSStatusNoEnt,
	syscall.EACCES:       nfs3.NFSStatusAccess,
	syscall.EEXIST:       nfs3.NFSStatusExist,
	syscall.EXDEV:        nfs3.NFSStatusXDev,
	syscall.ENOTDIR:      nfs3.NFSStatusNotDir,
	syscall.EISDIR:       nfs3.NFSStatusIsDir,
	syscall.EINVAL:       nfs3.NFSStatusInval,
	syscall.ELOOP:        nfs3.NFSStatusInval,
	syscall.EBUSY:        nfs3.NFSStatusInval,
	syscall.EFBIG:        nfs3.NFSStatusFBig,
	syscall.ENOSPC:       nfs3.NFSStatusNoSPC,
	syscall.EROFS:        nfs3.NFSStatusROFS,
	syscall.EMLINK:       nfs3.NFSStatusMlink,
	syscall.ENAMETOOLONG: nfs3.NFSStatusNameTooLong,
	syscall.ENOTEMPTY:    nfs3.NFSStatusNotEmpty,
	syscall.EDQUOT:       nfs3.NFSStatusDQuot,
	syscall.ESTALE:       nfs3.NFSStatusStale,
	// The client waits, and tries again.
	syscall.EAGAIN: nfs3.NFSStatusJukebox,
	syscall.ENFILE: nfs3.NFSStatusJukebox,
}

func (s *Server) statusOf(err error) nfs3.NFSStatus {
	if st, ok := errors.AsType[status](err); ok {
		return nfs3.NFSStatus(st)
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	if st, ok := statuses[errno]; ok {
		return st
	}
	s.Warn("a call failed", "error", gateway.Cause(err))
	if errors.Is(err, control.ErrUnreachable) || errors.Is(err, context.Canceled) {
		return nfs3.NFSStatusJukebox
	}
	return nfs3.NFSStatusIO
}
