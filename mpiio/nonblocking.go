package mpiio

import (
	"context"

	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/engine/client"
)

// Request is a nonblocking call. It makes progress by itself, under the context
// that it was started with, and has its buffer until it is done. Its file
// pointer has moved by the time it is returned. A rank's collective calls on
// one file run in the order in which they were started, and so do its
// independent ones.
type Request struct {
	file *File
	op   string
	job  *client.Job
}

// Done returns a channel that is closed when the call has ended.
func (r *Request) Done() <-chan struct{} { return r.job.Done() }

// Wait returns what the blocking form of the call would. It may be called
// again. If ctx ends first, only the wait is given up: the call goes on.
func (r *Request) Wait(ctx context.Context) (int64, error) {
	if !r.await(ctx) {
		return 0, r.file.fail("Wait", team.Canceled(ctx))
	}
	n, err := r.job.Result()
	return n, r.file.fail(r.op, err)
}

// await reports whether the call ends before ctx does, or has ended already.
func (r *Request) await(ctx context.Context) bool {
	select {
	case <-r.Done():
	case <-ctx.Done():
	}
	select {
	case <-r.Done():
		return true
	default:
		return false
	}
}

func (f *File) request(ctx context.Context, op string, h how, offset int64, b *Buffer) *Request {
	r, _ := f.start(ctx, op, h, offset, b) // the request has the error too
	return r
}

// StartRead is the nonblocking form of [File.Read].
func (f *File) StartRead(ctx context.Context, b Buffer) *Request {
	return f.request(ctx, "StartRead", read|individual, 0, &b)
}

// StartWrite is the nonblocking form of [File.Write].
func (f *File) StartWrite(ctx context.Context, b Buffer) *Request {
	return f.request(ctx, "StartWrite", write|individual, 0, &b)
}

// StartReadAt is the nonblocking form of [File.ReadAt].
func (f *File) StartReadAt(ctx context.Context, offset int64, b Buffer) *Request {
	return f.request(ctx, "StartReadAt", read, offset, &b)
}

// StartWriteAt is the nonblocking form of [File.WriteAt].
func (f *File) StartWriteAt(ctx context.Context, offset int64, b Buffer) *Request {
	return f.request(ctx, "StartWriteAt", write, offset, &b)
}

// StartReadAll is the nonblocking form of [File.ReadAll].
func (f *File) StartReadAll(ctx context.Context, b Buffer) *Request {
	return f.request(ctx, "StartReadAll", read|collective|individual, 0, &b)
}

// StartWriteAll is the nonblocking form of [File.WriteAll].
func (f *File) StartWriteAll(ctx context.Context, b Buffer) *Request {
	return f.request(ctx, "StartWriteAll", write|collective|individual, 0, &b)
}

// StartReadAtAll is the nonblocking form of [File.ReadAtAll].
func (f *File) StartReadAtAll(ctx context.Context, offset int64, b Buffer) *Request {
	return f.request(ctx, "StartReadAtAll", read|collective, offset, &b)
}

// StartWriteAtAll is the nonblocking form of [File.WriteAtAll].
func (f *File) StartWriteAtAll(ctx context.Context, offset int64, b Buffer) *Request {
	return f.request(ctx, "StartWriteAtAll", write|collective, offset, &b)
}

// StartReadShared is the nonblocking form of [File.ReadShared].
func (f *File) StartReadShared(ctx context.Context, b Buffer) *Request {
	return f.request(ctx, "StartReadShared", read|shared, 0, &b)
}

// StartWriteShared is the nonblocking form of [File.WriteShared].
func (f *File) StartWriteShared(ctx context.Context, b Buffer) *Request {
	return f.request(ctx, "StartWriteShared", write|shared, 0, &b)
}
