package ftp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"

	"github.com/collio/collio/internal/hsm/client"
	"github.com/collio/collio/storage"
)

const (
	bufferSize = 4 << 20
	// firstRead is small, since a client that wants a short range just hangs up.
	firstRead = 256 << 10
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
