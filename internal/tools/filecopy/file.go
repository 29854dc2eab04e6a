package filecopy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/base/localfs"
	"github.com/collio/collio/internal/base/sibling"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/subfile"
)

const (
	// A piece is what one job reads and then writes.
	minPiece, maxPiece = 4 << 20, 64 << 20
	// holeSize is the run of zeros that is worth a hole.
	holeSize = 64 << 10
)

// file copies a regular file, which appears whole and durably or not at all.
func (c *Copier) file(ctx context.Context, from, to string, info storage.Info) error {
	o := c.Layout
	o.Perm, o.SizeHint = info.Mode.Perm(), info.Size
	if err := storage.Copy(ctx, from, to, o); !errors.Is(err, errors.ErrUnsupported) {
		if err == nil {
			c.Progress.Copied.Add(info.Size)
		}
		return err
	}
	src, err := storage.Open(ctx, from, storage.Options{Read: true})
	if err != nil {
		return err
	}
	defer src.Close(ctx)
	return publish(ctx, to, o, func(dst storage.File) error { return c.transfer(ctx, dst, src, from, to) })
}

// publish gives name to what fill writes, unless that fails.
func publish(ctx context.Context, name string, o storage.Options, fill func(storage.File) error) error {
	d, err := storage.Draft(ctx, name, o)
	if err != nil {
		return err
	}
	return publishDraft(ctx, d, fill)
}

func publishDraft(ctx context.Context, d storage.DraftFile, fill func(storage.File) error) error {
	err := fill(d)
	if err == nil {
		err = d.Publish(ctx)
	}
	return cmp.Or(err, d.Close(ctx))
}

// transfer fills dst, which is empty, a piece at a time and several at once.
func (c *Copier) transfer(ctx context.Context, dst, src storage.File, from, to string) error {
	size, err := src.Size(ctx)
	if err != nil {
		return err
	}
	data := slices.Values([]storage.Extent{{Length: size}})
	path, fromLocal := localPath(from)
	if _, array := src.(subfile.File); array {
		fromLocal = false // the path is a directory's
	}
	if fromLocal {
		if f, err := os.Open(path); err == nil {
			defer f.Close()
			data = localfs.Data(f, size)
		}
	}
	// Only a local source tells where its holes are. On the way back they are
	// found by looking.
	_, toLocal := localPath(to)
	findHoles := toLocal && !fromLocal

	group, running := errgroup.WithContext(ctx)
	var reached int64
	for e := range pieces(data, pieceSize(dst.Traits(), src.Traits())) {
		buffer := <-c.buffers // every holder gives its own back, also when ctx ends
		if running.Err() != nil {
			c.buffers <- buffer
			break
		}
		c.Progress.Copied.Add(e.Offset - reached)
		reached = e.End()
		group.Go(func() error {
			if int64(cap(buffer)) < e.Length {
				buffer = make([]byte, e.Length)
			}
			defer func() { c.buffers <- buffer }()
			defer c.Progress.Copied.Add(e.Length)
			d := storage.IOD{Memory: [][]byte{buffer[:e.Length]}, File: []storage.Extent{e}}
			if got, err := src.ReadList(running, d); err != nil {
				return err
			} else if got.Moved < e.Length {
				return changed(from)
			}
			if findHoles {
				d = withoutZeros(buffer[:e.Length], e.Offset)
			}
			_, err := dst.WriteList(running, d)
			return err
		})
	}
	if err := cmp.Or(group.Wait(), ctx.Err()); err != nil {
		return err
	}
	c.Progress.Copied.Add(size - reached)
	// A source that was cut short may have passed for one that ends in a hole.
	if now, err := src.Size(ctx); err != nil || now != size {
		return cmp.Or(err, changed(from))
	}
	if fromLocal { // files in /proc hold more than their size says
		if got, _ := src.ReadList(ctx, storage.IOD{Memory: [][]byte{{0}}, File: []storage.Extent{{Offset: size, Length: 1}}}); got.Moved > 0 {
			return changed(from)
		}
	}
	if reached < size || findHoles {
		return dst.Truncate(ctx, size)
	}
	return nil
}

func changed(name string) error {
	return fmt.Errorf("the size of %s changed while it was read; try again when nothing writes to it", name)
}

// pieceSize is a whole number of the target's stages, and suits the source too.
func pieceSize(dst, src storage.Traits) int64 {
	stage := min(max(dst.StageSize, 1), maxPiece)
	return (min(max(src.StageSize, minPiece), maxPiece) + stage - 1) / stage * stage
}

// pieces cuts extents at the multiples of size.
func pieces(extents iter.Seq[storage.Extent], size int64) iter.Seq[storage.Extent] {
	return func(yield func(storage.Extent) bool) {
		for e := range extents {
			for at := e.Offset; at < e.End(); {
				n := min(size-at%size, e.End()-at)
				if !yield(storage.Extent{Offset: at, Length: n}) {
					return
				}
				at += n
			}
		}
	}
}

var zeros [holeSize]byte

// withoutZeros describes a write of data at offset that leaves out blocks of zeros.
func withoutZeros(data []byte, offset int64) (d storage.IOD) {
	for block := range slices.Chunk(data, holeSize) {
		if !bytes.Equal(block, zeros[:len(block)]) {
			d.Memory = append(d.Memory, block)
			if last := len(d.File) - 1; last >= 0 && d.File[last].End() == offset {
				d.File[last].Length += int64(len(block))
			} else {
				d.File = append(d.File, storage.Extent{Offset: offset, Length: int64(len(block))})
			}
		}
		offset += int64(len(block))
	}
	return d
}

// symlink makes a link, in place of any file or link that has the name.
func (c *Copier) symlink(ctx context.Context, text, name string) error {
	err := storage.Symlink(ctx, text, name)
	if errors.Is(err, fs.ErrExist) {
		if c.Keep {
			return nil
		}
		hidden := sibling.Beside(name)
		if err = storage.Symlink(ctx, text, hidden); err != nil {
			return err
		}
		if err = storage.Rename(ctx, hidden, name); err != nil {
			_ = storage.Remove(context.WithoutCancel(ctx), hidden) // the first error is the one to report
		}
	}
	if err != nil {
		return err
	}
	return syncParent(ctx, name)
}

// keepAttributes gives a local file the permissions and the time of info, as far
// as its file system allows. Other storage has no call for that.
func keepAttributes(name string, info storage.Info) {
	if path, ok := localPath(name); ok {
		if info.Mode.Perm() != 0 {
			_ = os.Chmod(path, info.Mode.Perm())
		}
		_ = os.Chtimes(path, time.Time{}, info.Modified)
	}
}
