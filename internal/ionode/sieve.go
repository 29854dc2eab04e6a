package ionode

import (
	"context"
	"sync"

	"github.com/collio/collio/storage"
)

// maxSieved bounds the range that one read-modify-write moves.
const maxSieved = 1 << 20

var images = sync.Pool{New: func() any { return new([maxSieved]byte) }}

// write writes a list whose memory is one buffer. Clients leave sieving to the
// node, which can keep other writers out, and so no hole crosses the network.
func (o *opened) write(ctx context.Context, d storage.IOD) (done storage.IOR, err error) {
	traits, data := o.Traits(), d.Memory[0]
	if _, err := d.Check(); err != nil || !o.sieves || !traits.Rewritable || len(d.File) < 2 {
		return o.WriteList(ctx, d)
	}
	for extents := d.File; len(extents) > 0 && err == nil; {
		n, bytes := closeTogether(extents, traits.WriteGap)
		part, sieved := storage.IOD{Memory: [][]byte{data[done.Moved:][:bytes]}, File: extents[:n]}, false
		if n > 1 {
			sieved, err = o.sieve(ctx, part)
		}
		got := storage.IOR{Moved: bytes}
		if err != nil {
			break
		} else if !sieved {
			got, err = o.WriteList(ctx, part)
		}
		done.Moved, extents = done.Moved+got.Moved, extents[n:]
	}
	return done, err
}

// closeTogether returns how many extents at the start of a list ascend with
// holes of at most gap, within maxSieved, and the bytes in them.
func closeTogether(extents []storage.Extent, gap int64) (n int, bytes int64) {
	for n, bytes = 1, extents[0].Length; n < len(extents); n++ {
		e := extents[n]
		if hole := e.Offset - extents[n-1].End(); hole < 0 || hole > gap || e.Length == 0 || e.Length > gap || e.End()-extents[0].Offset > maxSieved {
			break
		}
		bytes += e.Length
	}
	return n, bytes
}

func (o *opened) sieve(ctx context.Context, d storage.IOD) (bool, error) {
	held := images.Get().(*[maxSieved]byte)
	defer images.Put(held)
	origin := d.File[0].Offset
	image := held[:d.File[len(d.File)-1].End()-origin]
	return storage.Rewrite(ctx, o.File, storage.Patch{Offset: origin, Image: image, Pieces: int64(len(d.File)), Apply: func() error {
		data := d.Memory[0]
		for _, e := range d.File {
			data = data[copy(image[e.Offset-origin:], data[:e.Length]):]
		}
		return nil
	}})
}
