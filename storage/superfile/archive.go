package superfile

import (
	"archive/zip"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"math"
	"sync"
	"syscall"

	"github.com/collio/collio/storage"
)

// Mode is a way to read an archive.
type Mode int

const (
	// Container fetches the index, and then each member that is read.
	Container Mode = iota
	// Whole fetches the archive in one read. One of over 256 MiB is read as a Container.
	Whole
)

// An archive's members may add up to expansionRatio times its size, or to
// expansionFloor if that is more.
const expansionRatio, expansionFloor = 100, 256 << 20

// maxTries bounds how often a read starts again because of others' appends.
const maxTries = 100

// Options says how to read an archive.
type Options struct {
	Mode Mode
	// MaxSize is the most that the members' sizes may add up to. Zero means 100
	// times the archive's size, and at least 256 MiB. Only compression and hard
	// links can take an archive past that.
	MaxSize int64
}

// Archive is an open archive, with the members that it had when it was opened.
// It is safe for concurrent use.
type Archive struct {
	name   string
	index  *index
	traits storage.Traits
	// Members come from file or, if that is nil, from data.
	file storage.File
	data []byte
	// plain means that it is a tar file without compression.
	plain    bool
	children func() map[string][]string
	// stop ends the reads of archive/zip, which knows no contexts.
	stop context.CancelFunc
}

// Open opens the archive that has the given storage name. An empty file is an
// archive without members.
func Open(ctx context.Context, name string, o Options) (a *Archive, err error) {
	for try, overtaken := 0, true; overtaken && try < maxTries; try++ {
		a, overtaken, err = openOnce(ctx, name, o)
	}
	return a, err
}

// openOnce also reports whether it failed because of an append meanwhile.
func openOnce(ctx context.Context, name string, o Options) (a *Archive, overtaken bool, err error) {
	f, err := storage.Open(ctx, name, storage.Options{Read: true})
	if err != nil {
		return nil, false, err
	}
	size, err := f.Size(ctx)
	if err == nil {
		a, err = load(ctx, name, f, size, o)
	}
	if overtaken = errors.Is(err, syscall.ESTALE); errors.Is(err, ErrFormat) {
		now, err := f.Size(ctx)
		overtaken = err == nil && now != size
	}
	if err != nil || a.file == nil {
		f.Close(ctx)
	}
	return a, overtaken, err
}

func load(ctx context.Context, name string, f storage.File, size int64, o Options) (_ *Archive, err error) {
	a := &Archive{name: name, file: f, traits: f.Traits()}
	a.children = sync.OnceValue(a.listChildren)
	var lasting context.Context
	lasting, a.stop = context.WithCancel(context.WithoutCancel(ctx))
	defer context.AfterFunc(ctx, a.stop)()

	if o.Mode == Whole && size <= cacheSize {
		data := make([]byte, size)
		got, err := f.ReadList(ctx, at(data, 0))
		if err != nil {
			return nil, err
		}
		a.file, a.data, size = nil, data[:got.Moved], got.Moved
	}
	if err = a.readIndex(lasting, size); err == nil {
		err = a.checkExpansion(cmp.Or(o.MaxSize, max(expansionFloor, min(size, math.MaxInt64/expansionRatio)*expansionRatio)))
	}
	if err != nil {
		return nil, &fs.PathError{Op: "read", Path: name, Err: err}
	}
	return a, nil
}

func (a *Archive) reader(ctx context.Context) io.ReaderAt {
	if a.file == nil {
		return bytes.NewReader(a.data)
	}
	return fileReader{ctx, a.file}
}

func (a *Archive) readIndex(ctx context.Context, size int64) (err error) {
	r := a.reader(ctx)
	a.plain = true
	if a.index, err = readTrailer(r, size); a.index != nil || err != nil {
		return err
	}
	if a.file != nil {
		r = &window{source: r, size: int(min(4*size, 256<<10))}
	}
	start := make([]byte, 4)
	if _, err := r.ReadAt(start, 0); err != nil && err != io.EOF {
		return err
	}
	switch string(start) {
	case "PK\x03\x04", "PK\x05\x06":
		a.plain = false
		a.index, err = scanZip(r, size)
		return err
	}
	if bytes.HasPrefix(start, []byte("\x1f\x8b\x08")) {
		if a.data, err = gunzip(r, size); err != nil {
			return err
		}
		a.plain, a.file, size = false, nil, int64(len(a.data))
		r = a.reader(ctx)
		if a.index, err = readTrailer(r, size); a.index != nil || err != nil {
			return err
		}
	}
	a.index, err = scanTar(r, size)
	return err
}

func (a *Archive) checkExpansion(limit int64) error {
	left := limit
	for _, e := range a.index.entries {
		if e.Size > left {
			return fmt.Errorf("its members expand past the limit of %d bytes (if you trust it, raise that with unpack's --max-size): %w", limit, syscall.EFBIG)
		}
		left -= e.Size
	}
	return nil
}

// Members yields the members, in the order in which their names were first added.
func (a *Archive) Members() iter.Seq[Member] {
	return func(yield func(Member) bool) {
		for _, e := range a.index.entries {
			if !yield(e.Member) {
				return
			}
		}
	}
}

// Content returns a reader of the member with exactly that name, which is a file.
// Unlike the names of [Archive.FS], it need not be UTF-8. Damage is reported by
// the time the reader ends.
func (a *Archive) Content(ctx context.Context, member string) (io.ReadCloser, error) {
	e := a.index.byName[member]
	if e == nil || !e.Mode.IsRegular() {
		return nil, &fs.PathError{Op: "open", Path: a.name + "/" + member, Err: fs.ErrNotExist}
	}
	return a.content(ctx, e)
}

func (a *Archive) content(ctx context.Context, e *entry) (io.ReadCloser, error) {
	if e.zipped == nil {
		return &checked{SectionReader: io.NewSectionReader(a.reader(ctx), e.offset, e.Size), entry: e}, nil
	}
	r, err := e.zipped.Open()
	if errors.Is(err, zip.ErrAlgorithm) {
		return nil, fmt.Errorf("%w: the member %q has ZIP's compression method %d: unpack it with another tool", errors.ErrUnsupported, e.Name, e.zipped.Method)
	} else if err != nil {
		return nil, fmt.Errorf("member %q: %w", e.Name, cutShort(err))
	}
	return r, nil
}

// readAll returns a member's content, checked.
func (a *Archive) readAll(ctx context.Context, e *entry) ([]byte, error) {
	r, err := a.content(ctx, e)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	data := make([]byte, e.Size)
	if _, err = io.ReadFull(r, data); err == nil {
		_, err = io.Copy(io.Discard, r) // ZIP compares its checksum at the end
	}
	return data, err
}

// Close releases the archive's file.
func (a *Archive) Close(ctx context.Context) error {
	if a.stop(); a.file == nil {
		return nil
	}
	return a.file.Close(ctx)
}
