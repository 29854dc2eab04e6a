package superfile

import (
	"context"
	"hash/crc32"
	"io"
	"sync"

	"github.com/collio/collio/storage"
)

func at(p []byte, offset int64) storage.IOD {
	return storage.IOD{Memory: [][]byte{p}, File: []storage.Extent{{Offset: offset, Length: int64(len(p))}}}
}

// storageError is a failure of the storage, as opposed to a fault in the archive.
type storageError struct{ error }

func (e storageError) Unwrap() error { return e.error }

// fileReader makes one call to the storage for each read.
type fileReader struct {
	ctx  context.Context
	file storage.File
}

func (r fileReader) ReadAt(p []byte, offset int64) (int, error) {
	got, err := r.file.ReadList(r.ctx, at(p, offset))
	switch {
	case err != nil:
		return int(got.Moved), storageError{err}
	case got.Moved < int64(len(p)):
		return int(got.Moved), io.EOF
	}
	return len(p), nil
}

// window serves the small reads of a parser from larger ones.
type window struct {
	source io.ReaderAt
	size   int
	mu     sync.Mutex
	start  int64
	data   []byte
}

func (w *window) ReadAt(p []byte, offset int64) (int, error) {
	if len(p) >= w.size/4 {
		return w.source.ReadAt(p, offset)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if offset < w.start || offset-w.start > int64(len(w.data)-len(p)) {
		if w.data == nil {
			w.data = make([]byte, w.size)
		}
		n, err := w.source.ReadAt(w.data[:w.size], offset)
		if w.start, w.data = offset, w.data[:n]; n < len(p) {
			return copy(p, w.data), err
		}
	}
	return copy(p, w.data[offset-w.start:]), nil
}

// checked reads a member of a tar file. If it is read from start to end, its
// checksum is compared before the last bytes are returned.
type checked struct {
	*io.SectionReader
	entry *entry
	sum   uint32
	upTo  int64 // how much sum covers
}

func (c *checked) Read(p []byte) (int, error) {
	start, _ := c.Seek(0, io.SeekCurrent)
	n, err := c.SectionReader.Read(p)
	if err == io.EOF && start+int64(n) < c.Size() {
		return 0, damaged("it ends inside the member %q", c.entry.Name)
	}
	if start == 0 {
		c.sum, c.upTo = 0, 0
	}
	if c.entry.summed && start == c.upTo {
		c.sum, c.upTo = crc32.Update(c.sum, castagnoli, p[:n]), start+int64(n)
		if c.upTo == c.Size() && c.sum != c.entry.sum {
			return 0, damaged("the member %q does not match its checksum", c.entry.Name)
		}
	}
	return n, err
}

func (*checked) Close() error { return nil }

// output writes to a file from an offset on, a stage at a time.
type output struct {
	ctx     context.Context
	file    storage.File
	offset  int64 // of pending
	pending []byte
	// hold is how many bytes are still to go to held instead of the file.
	hold int
	held []byte
}

func (o *output) position() int64 { return o.offset + int64(len(o.pending)) }

func (o *output) Write(p []byte) (int, error) {
	n := min(o.hold, len(p))
	o.held, o.hold, o.offset = append(o.held, p[:n]...), o.hold-n, o.offset+int64(n)
	o.pending = append(o.pending, p[n:]...)
	if int64(len(o.pending)) >= max(o.file.Traits().StageSize, 4<<20) {
		return len(p), o.flush()
	}
	return len(p), nil
}

func (o *output) flush() error {
	_, err := o.file.WriteList(o.ctx, at(o.pending, o.offset))
	o.offset, o.pending = o.position(), o.pending[:0]
	return err
}
