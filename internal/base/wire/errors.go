package wire

import (
	"errors"
	"io/fs"
	"syscall"

	"github.com/collio/collio/internal/base/page"
)

// maxErrorText bounds the message of an error that crosses the network.
const maxErrorText = 2 << 10

// causes are the errors that still match after a trip. The index crosses the
// wire, since systems number their errnos differently: only append to this list.
// The first match is sent, so an errno comes before the sentinel that it matches.
var causes = [...]error{
	nil,
	syscall.ENOENT, syscall.EEXIST, syscall.EACCES, syscall.EPERM, syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG,
	syscall.EROFS, syscall.ENAMETOOLONG, syscall.ENOTDIR, syscall.EISDIR, syscall.ELOOP, syscall.ETXTBSY,
	syscall.EBUSY, syscall.EBADF, syscall.EINVAL, syscall.EIO, syscall.ENOLCK, syscall.EXDEV, syscall.ENOTEMPTY,
	syscall.EMFILE, syscall.ENFILE, syscall.ESTALE, syscall.ETIMEDOUT, syscall.EAGAIN,
	fs.ErrNotExist, fs.ErrExist, fs.ErrPermission, fs.ErrInvalid, fs.ErrClosed, errors.ErrUnsupported,
}

// AppendError appends the wire form of err, which must not be nil.
func AppendError(b []byte, err error) []byte {
	code := 0
	for i, cause := range causes[1:] {
		if errors.Is(err, cause) {
			code = i + 1
			break
		}
	}
	text := err.Error()
	return append(append(b, byte(code)), text[:min(len(text), maxErrorText)]...)
}

// ParseError returns the error that b describes, and never nil. Its text is safe
// to print on a terminal.
func ParseError(b []byte) error {
	if len(b) == 0 {
		return Violation("an empty error")
	}
	e := &remoteError{text: page.Printable(string(b[1:min(len(b), 1+maxErrorText)]))}
	if int(b[0]) < len(causes) {
		e.cause = causes[b[0]]
	}
	return e
}

type remoteError struct {
	text  string
	cause error
}

func (e *remoteError) Error() string { return e.text }

func (e *remoteError) Unwrap() error { return e.cause }
