package nfs

import (
	"context"
	"syscall"

	"github.com/collio/collio/internal/hsm/client"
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

// procedures are those of NFS, by number.
var procedures = map[uint32]procedure{
	1:  {(*call).getAttributes, 0, false},
	2:  {(*call).setAttributes, 2, true},
	3:  {(*call).lookup, 1, false},
	4:  {(*call).access, 1, false},
	5:  {(*call).readLink, 1, false},
	6:  {(*call).read, 1, false},
	7:  {(*call).write, 2, false},
	8:  {(*call).create, 2, true},
	9:  {(*call).mkdir, 2, true},
	10: {(*call).symlink, 2, true},
	11: {(*call).mknod, 2, false},
	12: {unlink((*client.Client).Remove), 2, true},
	13: {unlink((*client.Client).RemoveDir), 2, true},
	14: {(*call).rename, 4, true},
	15: {(*call).link, 3, true},
	16: {func(c *call, ctx context.Context) error { return c.readDir(ctx, false) }, 1, false},
	17: {func(c *call, ctx context.Context) error { return c.readDir(ctx, true) }, 1, false},
	18: {(*call).fsStat, 1, false},
	19: {(*call).fsInfo, 1, false},
	20: {(*call).pathConf, 1, false},
	21: {(*call).commit, 2, false},
}

// answer builds the reply to a record in buffer. It is empty if the record is no call.
func (s *Server) answer(ctx context.Context, conn *connection, record, buffer []byte) []byte {
	rpc, err := oncrpc.ParseCall(record)
	if err != nil {
		return buffer[:0]
	}
	p, known := procedures[rpc.Procedure]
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
				c.serveMount(ctx, rpc.Procedure)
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
	c.out.Uint32(oncrpc.Success, uint32(statusOK))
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
