package subfile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"math/rand/v2"
	"strings"
	"sync"
	"syscall"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/base/sibling"
	"github.com/collio/collio/storage"
)

const (
	indexName = "index"
	// parallel is how many chunks of one array are in transit at most.
	parallel = 16
)

// store is the directory of an array.
type store struct {
	name    string
	options storage.Options // of which those that describe a new file count
	joint   bool            // its files are
}

func newStore(name string, o storage.Options) store {
	o = storage.Options{Perm: o.Perm, Class: o.Class, StripeSize: o.StripeSize, StripeCount: o.StripeCount, Node: o.Node, Client: o.Client}
	return store{name: strings.TrimSuffix(name, "/"), options: o}
}

func (s *store) path(base string) string { return s.name + "/" + base }

func (r ref) name() string { return fmt.Sprintf("%d-%016x.chunk", r.generation, r.token) }

// generationOf returns the generation in the name of a chunk's file.
func generationOf(base string) (generation int64, ok bool) {
	var r ref
	_, err := fmt.Sscanf(base, "%d-%x.chunk", &r.generation, &r.token)
	return r.generation, err == nil && r.name() == base
}

// isIndexDraft recognises a new index that does not have its name yet, and its
// lock, but not a stranger's file such as an editor's .index.html.swp.
func isIndexDraft(base string) bool {
	return sibling.IsBeside(base, indexName) || base == "."+indexName+".lock"
}

func (s *store) open(ctx context.Context, base string, write bool) (storage.File, error) {
	return storage.Open(ctx, s.path(base), storage.Options{Read: true, Write: write, Node: s.options.Node, Client: s.options.Client})
}

func (s *store) create(ctx context.Context, base string, size int64) (storage.File, error) {
	o := s.options
	o.Write, o.Create, o.Exclusive, o.SizeHint = true, true, true, size
	return storage.Open(ctx, s.path(base), o)
}

// abandon closes a file that is not to be kept.
func abandon(ctx context.Context, f storage.File) error {
	if j, ok := f.(storage.Joint); ok {
		return j.Discard(ctx)
	}
	return f.Close(ctx)
}

// transfer moves b from or to the start of a file, and returns how much it moved.
func transfer(ctx context.Context, call func(context.Context, storage.IOD) (storage.IOR, error), b []byte) (done int64, err error) {
	for size := int64(len(b)); done < size; {
		got, err := call(ctx, storage.IOD{Memory: [][]byte{b[done:]}, File: []storage.Extent{{Offset: done, Length: size - done}}})
		if done += got.Moved; err != nil || got.Moved == 0 {
			return done, err
		}
	}
	return done, nil
}

func writeAll(ctx context.Context, f storage.File, b []byte) error {
	n, err := transfer(ctx, f.WriteList, b)
	if err == nil && n < int64(len(b)) {
		return fmt.Errorf("the driver wrote %d of %d bytes: %w", n, len(b), syscall.EIO)
	}
	return err
}

// finish fills a new file durably, and closes it.
func finish(ctx context.Context, f storage.File, content []byte) (err error) {
	if err = writeAll(ctx, f, content); err == nil {
		err = f.Sync(ctx)
	}
	if err != nil {
		_ = abandon(ctx, f) // the first error says more
		return err
	}
	return f.Close(ctx)
}

// The codecs are safe for concurrent use, and start no goroutines when used on whole buffers.
var (
	packer = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithLowerEncoderMem(true)) // the options are valid
		return e
	})
	unpacker = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(maxChunk), zstd.WithDecodeAllCapLimit(true))
		return d
	})
)

// put stores a chunk durably, under a new name.
func (s *store) put(ctx context.Context, generation int64, data []byte, compress bool) (ref, error) {
	r := ref{generation: generation, length: int64(len(data)), valid: int64(len(data))}
	if compress {
		packed := borrow(r.length)
		defer giveBack(packed)
		if b := packer().EncodeAll(data, (*packed)[:0]); len(b) < len(data) {
			data = b
		}
	}
	r.stored, r.sum = int64(len(data)), int64(crc32.Checksum(data, castagnoli))
	r.token = rand.Int64()
	f, err := s.create(ctx, r.name(), r.stored)
	if err != nil {
		return ref{}, err
	}
	if err := finish(ctx, f, data); err != nil {
		s.discard(ctx, []string{r.name()})
		return ref{}, err
	}
	return r, nil
}

// getFile reads the file of a chunk into content, which has its size, and checks it.
func (s *store) getFile(ctx context.Context, r ref, content []byte) error {
	f, err := s.open(ctx, r.name(), false)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("chunk %s is gone; if the array has been rewritten since it was opened, sync it or open it again: %w", r.name(), syscall.ESTALE)
	} else if err != nil {
		return err
	}
	n, err := transfer(ctx, f.ReadList, content)
	if err = cmp.Or(err, f.Close(ctx)); err == nil && (n != r.stored || int64(crc32.Checksum(content, castagnoli)) != r.sum) {
		return fmt.Errorf("chunk %s %w", r.name(), errDamaged)
	}
	return err
}

// get fills image, which is as large as the chunk.
func (s *store) get(ctx context.Context, r ref, image []byte) (err error) {
	switch {
	case !r.exists():
	case r.stored == r.length:
		err = s.getFile(ctx, r, image[:r.length])
	default:
		packed := borrow(r.stored)
		defer giveBack(packed)
		if err := s.getFile(ctx, r, *packed); err != nil {
			return err
		}
		b, err := unpacker().DecodeAll(*packed, image[:0:r.length])
		if err != nil || int64(len(b)) != r.length {
			return fmt.Errorf("chunk %s does not unpack, so it %w", r.name(), errDamaged)
		}
		copy(image, b)
	}
	clear(image[r.valid:])
	return err
}

// readIndex returns the bytes of the index. They are empty if an exclusive
// create has claimed the name and published nothing.
func (s *store) readIndex(ctx context.Context) (b []byte, traits storage.Traits, err error) {
	// An object can be replaced between the request that opens it and the one that reads it.
	for range maxTries {
		if b, traits, err = s.readIndexOnce(ctx); !errors.Is(err, syscall.ESTALE) {
			break
		}
	}
	return b, traits, err
}

func (s *store) readIndexOnce(ctx context.Context) (b []byte, traits storage.Traits, err error) {
	f, err := s.open(ctx, indexName, false)
	if errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.EISDIR) {
		err = fs.ErrNotExist
	}
	if err != nil {
		return nil, traits, err
	}
	defer func() { err = cmp.Or(err, f.Close(ctx)) }()
	b, err = readIndex(ctx, f)
	return b, traitsOf(f), err
}

func readIndex(ctx context.Context, f storage.File) ([]byte, error) {
	size, err := f.Size(ctx)
	if err != nil {
		return nil, err
	}
	if size > maxIndex {
		size = int64(len(indexMagic)) // enough to tell whether it is foreign or damaged
	}
	b := make([]byte, size)
	n, err := transfer(ctx, f.ReadList, b)
	return b[:n], err
}

// traitsOf returns the traits that one file of an array stands for. That it is
// on disk says nothing of the others.
func traitsOf(f storage.File) storage.Traits {
	traits := f.Traits()
	_, tiered := f.(storage.Stager)
	traits.Tape = traits.Tape || tiered
	return traits
}

// files lists the chunks and the drafts of indexes in the directory, and names
// one entry that is no part of an array, if there is one.
func (s *store) files(ctx context.Context) (bases []string, foreign string, err error) {
	for info, err := range storage.List(ctx, s.name) {
		if err != nil {
			return nil, "", err
		}
		switch _, isChunk := generationOf(info.Name); {
		case info.Mode.IsRegular() && (isChunk || isIndexDraft(info.Name)):
			bases = append(bases, info.Name)
		case info.Name != indexName || info.Mode.IsDir():
			foreign = info.Name
		}
	}
	return bases, foreign, nil
}

func (s *store) remove(ctx context.Context, bases []string) error {
	return each(ctx, bases, func(ctx context.Context, base string) error {
		if err := storage.Remove(ctx, s.path(base)); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
}

// discard removes files that no index has. What it cannot is left for a later writer.
func (s *store) discard(ctx context.Context, bases []string) {
	_ = s.remove(context.WithoutCancel(ctx), bases)
}

// each calls do for the items in parallel, until one fails.
func each[T any](ctx context.Context, items []T, do func(context.Context, T) error) error {
	if len(items) == 1 {
		return do(ctx, items[0])
	}
	group, inner := errgroup.WithContext(ctx)
	group.SetLimit(parallel)
	for _, item := range items {
		if inner.Err() != nil {
			return cmp.Or(group.Wait(), ctx.Err())
		}
		// Calls that have begun may end, so that none is left in doubt.
		group.Go(func() error { return do(ctx, item) })
	}
	return group.Wait()
}
