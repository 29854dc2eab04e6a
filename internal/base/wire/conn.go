package wire

import (
	"bufio"
	"crypto/tls"
	"io"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// bufferSize is the most that a connection buffers in each direction.
	bufferSize = 32 << 10
	// minLent is the shortest buffer that is cheaper to send from where it lies
	// than to copy. Under TLS each one is a record, so it takes a record's worth.
	minLent, minLentTLS = 1 << 10, 16 << 10
	// maxParts stays below IOV_MAX.
	maxParts = 1000
)

// Conn carries frames. One goroutine may receive while another queues and
// flushes; Send, Close and Received are safe for any number.
type Conn struct {
	socket *socket
	secure *tls.Conn // nil without TLS

	in   *bufio.Reader
	body []byte

	sending sync.Mutex // held by Send
	copied  []byte     // headers, messages and short buffers
	cut     int        // how much of copied is in parts
	parts   [][]byte
	failure error // of sending; final
}

// NewConn frames c, with no handshake.
func NewConn(c net.Conn) *Conn {
	s := newSocket(c)
	return &Conn{socket: s, in: bufio.NewReaderSize(s, bufferSize)}
}

// Close makes every blocked call fail, and never waits for the peer. Frames show
// their own length, so TLS needs no farewell to tell a cut from an end.
func (c *Conn) Close() error { return c.socket.Close() }

// RemoteAddr returns the peer's address.
func (c *Conn) RemoteAddr() net.Addr { return c.socket.RemoteAddr() }

// Received counts the bytes that have arrived, and so shows progress within a frame.
func (c *Conn) Received() uint64 { return c.socket.received.Load() }

// ReceiveWithin makes receiving fail from d after now on. Zero lifts the limit.
func (c *Conn) ReceiveWithin(d time.Duration) {
	_ = c.socket.SetReadDeadline(deadline(d)) // fails only once closed, as will the read
}

// SendWithin is ReceiveWithin for the other direction.
func (c *Conn) SendWithin(d time.Duration) {
	_ = c.socket.SetWriteDeadline(deadline(d)) // as above
}

func deadline(d time.Duration) time.Time {
	if d == 0 {
		return time.Time{}
	}
	return time.Now().Add(d)
}

// Next returns the next frame. It returns io.EOF only between frames.
func (c *Conn) Next() (Frame, error) {
	header, err := c.in.Peek(headerSize)
	if err != nil {
		if len(header) > 0 {
			err = unexpected(err)
		}
		return Frame{}, err
	}
	f, err := parseHeader(header)
	_, _ = c.in.Discard(headerSize) // they are buffered
	if err != nil || f.Kind == Data {
		return f, err
	}
	c.body = slices.Grow(c.body[:0], f.Length)[:f.Length]
	f.Body = c.body
	_, err = io.ReadFull(c.in, f.Body)
	return f, unexpected(err)
}

// ReceiveData moves the next n bytes of the current Data frame to the cursor.
// The whole payload must be taken before the next frame.
func (c *Conn) ReceiveData(to *Cursor, n int) error {
	for n > 0 {
		got, err := io.ReadFull(c.in, to.take(n))
		if err != nil {
			return unexpected(err)
		}
		n -= got
	}
	return nil
}

func unexpected(err error) error {
	if err == io.EOF { //nolint:errorlint // readers return it bare
		return io.ErrUnexpectedEOF
	}
	return err
}

// Send sends one message, or fails if that takes longer than patience.
func (c *Conn) Send(patience time.Duration, kind Kind, id uint64, body []byte) error {
	c.sending.Lock()
	defer c.sending.Unlock()
	c.SendWithin(patience)
	c.Queue(kind, id, body)
	return c.Flush()
}

// Queue adds a copy of a message to what will be sent. It sends early if it has
// to, and leaves any error to Flush.
func (c *Conn) Queue(kind Kind, id uint64, body []byte) {
	header := Frame{Kind: kind, Length: len(body), ID: id}.header()
	c.copy(header[:])
	c.copy(body)
}

// QueueData is Queue for the next n bytes at the cursor, which lie at offset in
// transfer id. The buffers must not change until Flush has returned.
func (c *Conn) QueueData(id uint64, offset int64, from *Cursor, n int64) {
	lend := minLent
	if c.secure != nil {
		lend = minLentTLS
	}
	for end := offset + n; offset < end && c.failure == nil; {
		length := int(min(end-offset, MaxData))
		header := Frame{Kind: Data, Length: length, ID: id, Offset: offset}.header()
		c.copy(header[:])
		offset += int64(length)
		for length > 0 {
			part := from.take(length)
			length -= len(part)
			if len(part) < lend {
				c.copy(part)
				continue
			}
			c.cutCopied()
			if c.parts = append(c.parts, part); len(c.parts) >= maxParts {
				c.flush()
			}
		}
	}
}

func (c *Conn) copy(p []byte) {
	for len(p) > 0 {
		if len(c.copied) == bufferSize {
			c.flush()
		}
		n := min(len(p), bufferSize-len(c.copied))
		c.copied, p = append(c.copied, p[:n]...), p[n:]
	}
}

func (c *Conn) cutCopied() {
	if c.cut < len(c.copied) {
		c.parts, c.cut = append(c.parts, c.copied[c.cut:]), len(c.copied)
	}
}

// Flush sends what is queued, and returns the first error that sending has met.
func (c *Conn) Flush() error {
	c.flush()
	return c.failure
}

func (c *Conn) flush() {
	c.cutCopied()
	switch {
	case c.failure != nil:
	case c.secure == nil:
		c.failure = c.socket.writeAll(c.parts)
	default:
		parts := net.Buffers(c.parts)
		_, c.failure = parts.WriteTo(c.secure)
	}
	clear(c.parts) // keeps none of the caller's buffers alive
	c.parts, c.copied, c.cut = c.parts[:0], c.copied[:0], 0
}

// IsCopied reports whether QueueData copies a buffer of n bytes, which may then be
// reused before Flush.
func IsCopied(n int) bool { return n < minLent }
