package trace

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

const (
	// Version is the version of the file format.
	Version = 1
	// MaxFrame bounds the payload of a frame, and is above the largest record.
	MaxFrame = 1 << 20

	// The first byte and the line ends show up a transfer as text.
	magic       = "\x89collio-trace\r\n\x1a"
	headerSize  = len(magic) + 4
	frameHeader = 8 // the payload's length, and a checksum
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ErrDamaged matches the errors of a trace that is sound only up to some point.
var ErrDamaged = errors.New("the trace is damaged")

// framer makes frames. Each checksum continues the one before, so a frame that
// is lost, repeated or moved is noticed too.
type framer struct{ sum uint32 }

func appendHeader(b []byte) []byte {
	return binary.LittleEndian.AppendUint32(append(b, magic...), Version)
}

// appendFrame appends a frame whose payload is the parts. An empty one marks
// the end of a run.
func (f *framer) appendFrame(b []byte, parts ...[]byte) []byte {
	start := len(b)
	b = append(b, make([]byte, frameHeader)...)
	for _, part := range parts {
		b = append(b, part...)
	}
	frame := b[start:]
	binary.LittleEndian.PutUint32(frame, uint32(len(frame)-frameHeader))
	binary.LittleEndian.PutUint32(frame[4:], f.next(frame[:4], frame[frameHeader:]))
	return b
}

func (f *framer) next(length, payload []byte) uint32 {
	f.sum = crc32.Update(crc32.Update(f.sum, castagnoli, length), castagnoli, payload)
	return f.sum
}

func (f *framer) appendRecord(b []byte, run int64, record []byte) []byte {
	var number [binary.MaxVarintLen64]byte
	return f.appendFrame(b, binary.AppendUvarint(number[:0], uint64(run)), record)
}

// Encode returns a whole trace that holds the given records.
func Encode(records []Record) []byte {
	var f framer
	b := appendHeader(nil)
	for i := range records {
		b = f.appendRecord(b, records[i].Run, appendRecord(nil, &records[i]))
	}
	return f.appendFrame(b)
}

// Scan calls visit for each record of a trace, and stops at its first error.
// The record's timeline is valid only during the call. An error that matches
// [ErrDamaged] comes after all the records that lie before the damage.
func Scan(r io.Reader, visit func(*Record) error) error {
	in := bufio.NewReaderSize(r, 64<<10)
	if err := readHeader(in); err != nil {
		return err
	}
	var (
		f       framer
		record  Record
		head    [frameHeader]byte
		payload []byte
		ended   bool
	)
	for at := int64(headerSize); ; at += frameHeader + int64(len(payload)) {
		damaged := func(how string) error { return fmt.Errorf("%w: the frame at byte %d %s", ErrDamaged, at, how) }
		_, err := io.ReadFull(in, head[:])
		switch length := int(binary.LittleEndian.Uint32(head[:])); {
		case err == io.EOF && ended:
			return nil
		case err == io.EOF:
			return fmt.Errorf("%w: it stops at byte %d without its end mark, as when the program is still running or was killed", ErrDamaged, at)
		case err == nil && length > MaxFrame:
			return damaged(fmt.Sprintf("claims %d bytes, and the limit is %d", length, MaxFrame))
		case err == nil:
			payload = append(payload[:0], make([]byte, length)...)
			_, err = io.ReadFull(in, payload)
		}
		switch ended = len(payload) == 0; {
		case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
			return damaged("is cut short")
		case err != nil:
			return err
		case f.next(head[:4], payload) != binary.LittleEndian.Uint32(head[4:]):
			return damaged("fails its checksum")
		case ended:
			continue
		}
		if err := decodeRecord(payload, &record); err != nil {
			return damaged(err.Error())
		}
		if err := visit(&record); err != nil {
			return err
		}
	}
}

func readHeader(r io.Reader) error {
	header := make([]byte, headerSize)
	n, err := io.ReadFull(r, header)
	switch header = header[:n]; {
	case err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF):
		return err
	case n == 0:
		return errors.New("the file is empty (record a trace by setting COLLIO_TRACE=FILE for a run)")
	case n < headerSize && bytes.HasPrefix([]byte(magic), header[:min(n, len(magic))]):
		return fmt.Errorf("the trace is cut short in its header, after %d bytes", n)
	case bytes.HasPrefix(header, []byte("\x1f\x8b")):
		return errors.New("the file is compressed (run gunzip on it first)")
	case bytes.HasPrefix(header, []byte(magic)):
	case bytes.Contains(header, []byte("collio-trace")):
		return errors.New("the trace has been copied as text, which changed its bytes (copy it again as binary)")
	default:
		return errors.New("the file is not a trace (record one by setting COLLIO_TRACE=FILE for a run)")
	}
	if version := binary.LittleEndian.Uint32(header[len(magic):]); version != Version {
		return fmt.Errorf("the trace has format version %d, and this program reads version %d (use the Collio that recorded it)", version, Version)
	}
	return nil
}
