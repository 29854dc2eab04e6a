package control

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/errno"
)

// ErrUnreachable marks a call that got no answer from the server. The call may
// or may not have taken effect.
var ErrUnreachable = errors.New("the storage service cannot be reached")

// ToStatus gives a handler's error the form in which it crosses the wire, with
// its errno. The server applies it to every handler.
func ToStatus(err error) error {
	if err == nil {
		return nil
	}
	portable := wire.AppendError(nil, err)
	s := status.New(code(err), wire.ParseError(portable).Error())
	if detailed, err := s.WithDetails(wrapperspb.Bytes(portable)); err == nil {
		s = detailed
	}
	return s.Err()
}

// code is for gRPC's own tools. Our clients read the errno.
func code(err error) codes.Code {
	switch {
	case errors.Is(err, context.Canceled):
		return codes.Canceled
	case errors.Is(err, context.DeadlineExceeded):
		return codes.DeadlineExceeded
	case errors.Is(err, fs.ErrNotExist):
		return codes.NotFound
	case errors.Is(err, syscall.EEXIST):
		return codes.AlreadyExists
	case errors.Is(err, fs.ErrPermission):
		return codes.PermissionDenied
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT), errors.Is(err, syscall.EAGAIN):
		return codes.ResourceExhausted
	case errors.Is(err, syscall.EINVAL):
		return codes.InvalidArgument
	}
	return codes.Unknown
}

// FromStatus undoes [ToStatus] for a call made with ctx. It leaves alone nil,
// io.EOF and any other error that is not gRPC's.
func FromStatus(ctx context.Context, err error) error {
	s, ok := status.FromError(err)
	if err == nil || !ok {
		return err
	}
	switch c := s.Code(); {
	case ctx.Err() != nil && (c == codes.Canceled || c == codes.DeadlineExceeded):
		return ctx.Err()
	case c == codes.DeadlineExceeded:
		if _, limited := ctx.Deadline(); limited {
			return context.DeadlineExceeded // the server noticed first
		}
	}
	for _, detail := range s.Details() {
		if portable, ok := detail.(*wrapperspb.BytesValue); ok {
			return wire.ParseError(portable.GetValue())
		}
	}
	text := wire.ParseError(append([]byte{0}, s.Message()...)).Error()
	switch s.Code() {
	case codes.Unavailable:
		if _, cause, wrapped := strings.Cut(text, `desc = "transport: `); wrapped { // gRPC gives only text
			text = strings.TrimPrefix(strings.TrimSuffix(cause, `"`), "Error while dialing: ")
		}
		return fmt.Errorf("%w: %s", ErrUnreachable, text)
	case codes.Unimplemented:
		return errno.Errorf(errors.ErrUnsupported, "the server lacks this call; it may be an older collio: %s", text)
	}
	return errors.New(text)
}
