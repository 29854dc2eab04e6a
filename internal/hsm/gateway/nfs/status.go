package nfs

import (
	"context"
	"errors"
	"fmt"
	"syscall"

	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/gateway"
)

// status is an nfsstat3. As an error, it is a failure that has no errno.
type status uint32

// The statuses that the code names. The others come only from an errno.
const (
	statusOK           status = 0
	statusNoEntry      status = 2
	statusIO           status = 5
	statusAccess       status = 13
	statusNotDir       status = 20
	statusInvalid      status = 22
	statusNameTooLong  status = 63
	statusBadHandle    status = 10001
	statusNotSync      status = 10002
	statusBadCookie    status = 10003
	statusNotSupported status = 10004
	statusTooSmall     status = 10005
	statusJukebox      status = 10008 // the client waits, and tries again
)

func (s status) Error() string { return fmt.Sprint("NFS status ", uint32(s)) }

var statuses = map[syscall.Errno]status{
	syscall.EPERM:        1,
	syscall.ENOENT:       statusNoEntry,
	syscall.EACCES:       statusAccess,
	syscall.EEXIST:       17,
	syscall.EXDEV:        18,
	syscall.ENOTDIR:      statusNotDir,
	syscall.EISDIR:       21,
	syscall.EINVAL:       statusInvalid,
	syscall.ELOOP:        statusInvalid,
	syscall.EBUSY:        statusInvalid,
	syscall.EFBIG:        27,
	syscall.ENOSPC:       28,
	syscall.EROFS:        30,
	syscall.EMLINK:       31,
	syscall.ENAMETOOLONG: statusNameTooLong,
	syscall.ENOTEMPTY:    66,
	syscall.EDQUOT:       69,
	syscall.ESTALE:       70,
	syscall.EAGAIN:       statusJukebox,
	syscall.ENFILE:       statusJukebox,
}

func (s *Server) statusOf(err error) status {
	if st, ok := errors.AsType[status](err); ok {
		return st
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	if st, ok := statuses[errno]; ok {
		return st
	}
	s.Warn("a call failed", "error", gateway.Cause(err))
	if errors.Is(err, control.ErrUnreachable) || errors.Is(err, context.Canceled) {
		return statusJukebox
	}
	return statusIO
}

// forMount keeps to the statuses that MOUNT has, which it numbers as NFS does.
func (s status) forMount() status {
	switch s {
	case statusNoEntry, statusAccess, statusNotDir, statusInvalid, statusNameTooLong:
		return s
	default:
		return statusIO
	}
}
