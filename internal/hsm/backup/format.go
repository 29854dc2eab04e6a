// Package backup keeps the storage service's metadata a second time, as full
// backups and a log of every transaction since, and restores it from them.
//
// The log is written ahead of the store. Disk space and cartridges are reused as
// soon as the store lets go of them, so a restore that missed even one visible
// transaction could point to data that is gone.
package backup

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/collio/collio/internal/hsm/disk"
	"github.com/collio/collio/internal/hsm/meta"
)

// Both kinds of file are a header and then frames, with numbers in little-endian order:
//
//	magic [8] | version u32 | lineage [16] | number u64 | log u64 | Unix time in ms i64 | salt u32 | CRC-32C u32
//	length u32 | number u64 | CRC-32C of the changes u32 | CRC-32C of these three, from the salt u32 | changes
//
// A log's frames are the transactions from its header's number on. A backup holds the
// store as of its header's number, in frames that count from 1 and end with an empty one.
const (
	formatVersion = 1
	headerSize    = 60
	frameSize     = 20
	maxChanges    = 1 << 30 // bytes in one frame
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// kind is one of the two kinds of file.
type kind struct{ magic, prefix string }

var (
	backupKind = kind{"COLLIOBK", "backup-"}
	logKind    = kind{"COLLIOLG", "log-"}
)

func (k kind) name(number uint64) string { return fmt.Sprintf("%s%020d", k.prefix, number) }

// among returns the numbers of the files of this kind, in order.
func (k kind) among(entries []disk.Entry) (numbers []uint64) {
	for _, e := range entries {
		if n, err := strconv.ParseUint(strings.TrimPrefix(e.Name, k.prefix), 10, 63); err == nil && e.Name == k.name(n) && !e.Dir {
			numbers = append(numbers, n)
		}
	}
	return numbers
}

var (
	errDamaged = errors.New("is damaged")
	errNewer   = errors.New("use a newer collio")
	// errTorn is a bad frame with no good one after it, which is what a crash leaves.
	errTorn = errors.New("is cut short")
)

// lineage is a random name for a store, which its backups and logs bear too.
type lineage [16]byte

type header struct {
	lineage lineage
	number  uint64
	// log is the first transaction of the newest log, so that a backup can tell if that is lost.
	log  uint64
	made time.Time
	// salt keeps a frame of another file, or one in a user's text, from passing for one of this.
	salt uint32
}

func newHeader(l lineage, number, log uint64) header {
	return header{l, number, log, time.Now(), rand.Uint32()}
}

func (h header) encode(k kind) []byte {
	b := binary.LittleEndian.AppendUint32([]byte(k.magic), formatVersion)
	b = binary.LittleEndian.AppendUint64(append(b, h.lineage[:]...), h.number)
	b = binary.LittleEndian.AppendUint64(b, h.log)
	b = binary.LittleEndian.AppendUint64(b, uint64(h.made.UnixMilli()))
	b = binary.LittleEndian.AppendUint32(b, h.salt)
	return binary.LittleEndian.AppendUint32(b, crc32.Checksum(b, castagnoli))
}

func (h header) appendFrame(b []byte, number uint64, c meta.Changes) []byte {
	start := len(b)
	b = binary.LittleEndian.AppendUint32(b, uint32(len(c)))
	b = binary.LittleEndian.AppendUint64(b, number)
	b = binary.LittleEndian.AppendUint32(b, crc32.Checksum(c, castagnoli))
	b = binary.LittleEndian.AppendUint32(b, crc32.Update(h.salt, castagnoli, b[start:]))
	return append(b, c...)
}

// reader decodes a file. It never allocates more than the file has left.
type reader struct {
	header
	in   *bufio.Reader
	left int64
	next uint64 // the number of the frame to come
}

func newReader(k kind, from io.ReaderAt, size int64) (*reader, error) {
	r := &reader{in: bufio.NewReaderSize(io.NewSectionReader(from, 0, size), 64<<10), left: size - headerSize, next: 1}
	if r.left < 0 {
		return nil, errDamaged
	}
	b := make([]byte, headerSize)
	if _, err := io.ReadFull(r.in, b); err != nil {
		return nil, err
	}
	sound := crc32.Checksum(b[:56], castagnoli) == binary.LittleEndian.Uint32(b[56:])
	switch v := binary.LittleEndian.Uint32(b[8:]); {
	case string(b[:8]) != k.magic || !sound || v == 0: // every version keeps this much of the header
		return nil, errDamaged
	case v > formatVersion:
		return nil, fmt.Errorf("has format %d, and this program reads up to %d: %w", v, formatVersion, errNewer)
	}
	r.header = header{
		lineage(b[12:28]), binary.LittleEndian.Uint64(b[28:]), binary.LittleEndian.Uint64(b[36:]),
		time.UnixMilli(int64(binary.LittleEndian.Uint64(b[44:]))), binary.LittleEndian.Uint32(b[52:]),
	}
	if k == logKind {
		r.next = r.number
	}
	return r, nil
}

// peek returns the head of a frame, if there is a sound one at the reader's position.
func (r *reader) peek() ([]byte, error) {
	b, err := r.in.Peek(frameSize)
	if err != nil || crc32.Update(r.salt, castagnoli, b[:16]) != binary.LittleEndian.Uint32(b[16:]) {
		return nil, err
	}
	return b, nil
}

func (r *reader) skip(n int) {
	_, _ = r.in.Discard(n) // they have been peeked at
	r.left -= int64(n)
}

// frame returns the next frame's changes, or io.EOF at a clean end.
func (r *reader) frame() (meta.Changes, error) {
	if r.left == 0 {
		return nil, io.EOF
	} else if r.left < frameSize {
		return nil, errTorn
	}
	b, err := r.peek()
	if err != nil {
		return nil, err
	}
	if b == nil {
		return nil, r.diagnose()
	}
	length, sum := int64(binary.LittleEndian.Uint32(b)), binary.LittleEndian.Uint32(b[12:])
	if binary.LittleEndian.Uint64(b[4:]) != r.next || length > maxChanges {
		return nil, errDamaged
	}
	if r.skip(frameSize); length > r.left {
		return nil, errTorn
	}
	c := make(meta.Changes, length)
	if _, err := io.ReadFull(r.in, c); err != nil {
		return nil, err
	}
	if r.left -= length; crc32.Checksum(c, castagnoli) != sum {
		return nil, r.diagnose()
	}
	r.next++
	return c, nil
}

// diagnose tells a torn frame from a damaged one. Each is synced before the next is
// begun, so one that has a successor was once whole.
func (r *reader) diagnose() error {
	for ; r.left >= frameSize; r.skip(1) {
		if b, err := r.peek(); err != nil {
			return err
		} else if b != nil && binary.LittleEndian.Uint64(b[4:])-r.next-1 < 1<<32 {
			return errDamaged
		}
	}
	return errTorn
}

// read calls f with a reader of a file, and names the file in any error.
func read(dir disk.FS, k kind, number uint64, f func(*reader) error) (err error) {
	defer func() {
		if errors.Is(err, errDamaged) || errors.Is(err, errTorn) || errors.Is(err, errNewer) {
			err = fmt.Errorf("%s in %s %w", k.name(number), dir, err)
		}
	}()
	file, err := dir.OpenFile(k.name(number), os.O_RDONLY)
	if err != nil {
		return err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return err
	}
	r, err := newReader(k, file, size)
	if err != nil {
		return err
	}
	if r.number != number {
		return errDamaged
	}
	return f(r)
}
