package ftp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"time"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/gateway"
	"github.com/collio/collio/storage"
)

// lastWord is how long an upload without TLS waits for signs that the client has died
// or aborted. Its data connection ends in the same way then as after the last byte.
const lastWord = 50 * time.Millisecond

// promised returns the least size of a file that is sent whole. Without TLS, a data
// connection that is closed early looks complete, and only ALLO can tell.
func (s *session) promised() int64 {
	if s.protected {
		return 0
	}
	return s.sizeHint
}

// receive writes what comes from conn into f, up to the break if there is one. It fails
// if that ends before least.
func receive(ctx context.Context, conn net.Conn, f *client.File, at, least int64) error {
	buffer := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buffer)
	for {
		// Not io.ReadFull, whose mark for a short last piece is also TLS's for a torn record.
		var (
			filled, n int
			end       error
		)
		for ; filled < len(buffer) && end == nil; filled += n {
			n, end = conn.Read(buffer[filled:])
		}
		if _, err := f.At(context.WithoutCancel(ctx)).WriteAt(buffer[:filled], at); err != nil {
			return err
		}
		switch at += int64(filled); {
		case errors.Is(end, io.EOF) && at < least:
			return reply{426, fmt.Sprintf("The data ended after %d of the %d bytes that ALLO announced.", at, least)}
		case errors.Is(end, io.EOF):
			return nil
		case end != nil:
			return errCut
		}
	}
}

func (s *session) store(ctx context.Context, name string) (reply, error) {
	if err := s.ready(); err != nil {
		return reply{}, err
	}
	if s.restart > 0 {
		return s.extend(ctx, name, false)
	}
	if s.vacant(ctx, name) {
		return s.create(ctx, name)
	}
	old, err := s.client.Stat(ctx, s.ref(name))
	if err != nil && !errors.Is(err, fs.ErrNotExist) { // which is a dangling link
		return reply{}, err
	}
	return s.replace(ctx, name, old)
}

// replace receives into a draft, which takes the old file's place only when it is whole.
func (s *session) replace(ctx context.Context, name string, old client.Node) (reply, error) {
	f, err := s.client.Open(ctx, s.ref(name), client.OpenOptions{Draft: true, Options: storage.Options{Write: true, SizeHint: s.sizeHint, Perm: old.Mode.Perm()}})
	if err != nil {
		return reply{}, err
	}
	defer f.Close(ctx)
	// From the start, since the client may be back before its silence has been noticed.
	attempt := overwrite{s.user.ID, old.ID}
	s.abandoned.add(attempt)
	return s.transfer(ctx, "", func(ctx context.Context, conn net.Conn) error {
		if err := receive(ctx, conn, f, 0, s.promised()); err != nil {
			return err
		}
		if !s.protected {
			gateway.Sleep(ctx, lastWord)
		}
		if err := f.Publish(ctx); err != nil {
			return err
		}
		s.abandoned.remove(attempt)
		return nil
	})
}

func (s *session) appendTo(ctx context.Context, name string) (reply, error) {
	if err := s.ready(); err != nil {
		return reply{}, err
	}
	return s.extend(ctx, name, s.restart == 0)
}

// extend writes into a file in place: at its end, or where REST said.
func (s *session) extend(ctx context.Context, name string, atEnd bool) (reply, error) {
	if s.vacant(ctx, name) {
		return s.resume(ctx, name, atEnd)
	}
	f, err := s.client.Open(ctx, s.ref(name), client.OpenOptions{Options: storage.Options{Write: true, Create: atEnd, SizeHint: s.sizeHint}})
	if err != nil {
		return reply{}, err
	}
	size, err := f.Size(ctx)
	switch {
	case err != nil:
	case s.abandoned.has(overwrite{s.user.ID, f.Bitfile()}):
		err = reply{554, "An upload over this file did not finish, and this is still the old file: send the new one from its start."}
	case atEnd:
		return s.fill(ctx, f, size)
	case s.restart > size:
		err = pastEnd(size)
	default:
		return s.fill(ctx, f, s.restart)
	}
	f.Close(ctx)
	return reply{}, err
}

// fill receives into f and closes it, which makes it durable before the reply.
func (s *session) fill(ctx context.Context, f *client.File, at int64) (reply, error) {
	r, err := s.transfer(ctx, "", func(ctx context.Context, conn net.Conn) error { return receive(ctx, conn, f, at, 0) })
	return r, cmp.Or(err, f.Close(ctx))
}
