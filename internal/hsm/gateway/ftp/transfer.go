package ftp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"sync"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/internal/hsm/gateway"
	"github.com/collio/collio/storage"
)

const (
	bufferSize = 4 << 20
	// firstRead is small, since a client that wants a short range just hangs up.
	firstRead = 256 << 10
	// lastWord is how long an overwrite without TLS waits for signs that the client has
	// died or aborted. Its data connection ends in the same way then as after the last byte.
	lastWord = 50 * time.Millisecond
)

var buffers = sync.Pool{New: func() any { return new([bufferSize]byte) }}

var errAborted = reply{426, "The transfer was aborted."}

// ready refuses a transfer that could not start, before it changes anything.
func (s *session) ready() error {
	switch {
	case s.tls != nil && !s.protected:
		return reply{521, "This service requires TLS for data too: send PROT P."}
	case s.port == dataPort{}:
		return reply{425, "Send EPSV or PASV first."}
	}
	return nil
}

// transfer runs move on a data connection. It is aborted by ABOR, or by the end of the
// control connection. Other commands wait their turn.
func (s *session) transfer(ctx context.Context, about string, move func(context.Context, net.Conn) error) (reply, error) {
	defer s.port.close()
	s.send(reply{150, "Opening the data connection" + about + "."})
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := make(chan error, 1)
	go func() { done <- s.withData(ctx, move) }()
	for {
		var incoming <-chan request
		if ctx.Err() == nil && len(s.held) < maxHeld {
			incoming = s.incoming()
		}
		select {
		case r := <-incoming:
			s.reading, s.held = nil, append(s.held, r)
			if r.err != nil || r.verb == "ABOR" {
				cancel()
			}
		case err := <-done:
			if err != nil && ctx.Err() != nil {
				err = errAborted
			}
			return reply{226, "Transfer complete."}, err
		}
	}
}

// abort runs after the transfer that it has ended, if any, has given its own reply.
func (s *session) abort(context.Context, string) (reply, error) {
	s.port.close()
	s.restart = 0
	return reply{226, "No transfer is in progress."}, nil
}

func pastEnd(size int64) error {
	return reply{554, fmt.Sprintf("Cannot restart past the end of the file, which has %d bytes.", size)}
}

func (s *session) retrieve(ctx context.Context, name string) (reply, error) {
	if err := s.ready(); err != nil {
		return reply{}, err
	}
	f, err := s.client.Open(ctx, s.ref(name), client.OpenOptions{Options: storage.Options{Read: true}})
	if err != nil {
		return reply{}, err
	}
	defer f.Close(ctx)
	size, err := f.Size(ctx)
	if err != nil {
		return reply{}, err
	}
	if s.restart > size {
		return reply{}, pastEnd(size)
	}
	about := ""
	if s.restart == 0 { // clients disagree on what the number means after REST
		about = fmt.Sprintf(" (%d bytes)", size)
	}
	return s.transfer(ctx, about, func(ctx context.Context, conn net.Conn) error {
		buffer := buffers.Get().(*[bufferSize]byte)
		defer buffers.Put(buffer)
		for at, step := s.restart, int64(firstRead); at < size; step = min(4*step, bufferSize) {
			n, err := f.At(ctx).ReadAt(buffer[:min(step, size-at)], at)
			if errors.Is(err, io.EOF) {
				return reply{451, "The file became shorter while it was read."}
			}
			if err == nil {
				_, err = conn.Write(buffer[:n])
			}
			if err != nil {
				return err
			}
			at += int64(n)
		}
		return nil
	})
}

// receive writes what comes from conn into f, up to the break if there is one.
func receive(ctx context.Context, conn net.Conn, f *client.File, at int64) error {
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
	old, err := s.client.Stat(ctx, s.ref(name))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return s.create(ctx, name)
	case err != nil:
		return reply{}, err
	}
	return s.replace(ctx, name, old)
}

// create writes a new file under its name, so that a broken upload can be resumed.
func (s *session) create(ctx context.Context, name string) (reply, error) {
	f, err := s.client.Open(ctx, s.ref(name), client.OpenOptions{Options: storage.Options{Write: true, Create: true, Exclusive: true, SizeHint: s.sizeHint}})
	if errors.Is(err, syscall.EEXIST) { // a dangling link, or another client's file
		return s.replace(ctx, name, client.Node{})
	}
	if err != nil {
		return reply{}, err
	}
	return s.fill(ctx, f, 0)
}

// fill receives into f and closes it, which makes it durable before the reply.
func (s *session) fill(ctx context.Context, f *client.File, at int64) (reply, error) {
	r, err := s.transfer(ctx, "", func(ctx context.Context, conn net.Conn) error { return receive(ctx, conn, f, at) })
	return r, cmp.Or(err, f.Close(ctx))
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
		if err := receive(ctx, conn, f, 0); err != nil {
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
