// Package listio moves one rank's data between its buffer and a file: as a
// list of extents where the runs are long or far apart, and by sieving where
// the driver's costs say that moving the holes too is cheaper.
package listio

import (
	"context"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/team"
	"github.com/collio/collio/internal/layout/chunk"
	"github.com/collio/collio/storage"
)

const (
	// maxList bounds the extents, and the pieces of memory, in one IOD.
	maxList = 1024
	// minPiece is the shortest run of memory that is handed to a driver as it
	// lies; shorter ones are cheaper to pack.
	minPiece = 4 << 10
	// maxStep bounds one call to the driver, so that cancellation is noticed.
	maxStep = 64 << 20
	// minReserve is the smallest dense write that repays reserving its space.
	minReserve = 128 << 10
	// sampleRuns is how many runs decide whether to sieve what follows.
	sampleRuns = 64
)

// Share is one rank's part in a transfer: the bytes of Buffer at Memory go to
// or come from the bytes of the file at File. The two spans are equally long.
type Share struct {
	File, Memory chunk.Span
	Buffer       []byte
}

// Slice returns data bytes [from, to) of s.
func (s *Share) Slice(from, to int64) Share {
	return Share{s.File.Slice(from, to), s.Memory.Slice(from, to), s.Buffer}
}

// Within returns the part of s, whose file span is ordered, in [lo, hi) of the file.
func (s *Share) Within(lo, hi int64) Share {
	return s.Slice(s.File.Before(lo), s.File.Before(hi))
}

// Piece returns s's data where it lies, if that is in one piece.
func (s *Share) Piece() ([]byte, bool) {
	at, dense := s.Memory.Dense()
	if !dense || s.File.Len() == 0 {
		return nil, dense
	}
	return s.Buffer[at : at+s.File.Len()], true
}

// Pack copies s's data, in order, to the start of packed.
func (s *Share) Pack(packed []byte) {
	if s.Solid() {
		chunk.Copy(packed, chunk.Contiguous(0, s.File.Len()), s.Buffer, s.Memory)
	}
}

// Unpack is the reverse of Pack.
func (s *Share) Unpack(packed []byte) {
	if s.Solid() {
		chunk.Copy(s.Buffer, s.Memory, packed, chunk.Contiguous(0, s.File.Len()))
	}
}

// Put copies s's data into an image of the file that starts at origin.
func (s *Share) Put(image []byte, origin int64) {
	if s.Solid() {
		chunk.Copy(image, s.File.Shift(-origin), s.Buffer, s.Memory)
	}
}

// Take is the reverse of Put.
func (s *Share) Take(image []byte, origin int64) {
	if s.Solid() {
		chunk.Copy(s.Buffer, s.Memory, image, s.File.Shift(-origin))
	}
}

// Sieve says when to move holes along with the data.
type Sieve struct {
	Gap  int64 // the largest average hole; 0 never sieves
	Size int64 // the most that is moved at once; also bounds packing
}

// Pays reports whether to sieve runs that hold bytes of data and spread over extent.
func (v Sieve) Pays(runs, bytes, extent int64) bool {
	return runs > 1 && v.Gap > 0 && (extent-bytes)/(runs-1) <= v.Gap
}

// Target is a file, and the rules for reaching it.
type Target struct {
	File        storage.File
	Read, Write Sieve
	Reserve     bool
}

// Expect tells the driver that [lo, hi) is about to be written whole.
func (t *Target) Expect(ctx context.Context, lo, hi int64) {
	if t.Reserve && hi-lo >= minReserve {
		storage.Reserve(ctx, t.File, storage.Extent{Offset: lo, Length: hi - lo})
	}
}

// WriteShare writes s, whose file span is ordered.
func (t *Target) WriteShare(ctx context.Context, s *Share) error {
	if at, dense := s.File.Dense(); dense {
		t.Expect(ctx, at, at+s.File.Len())
	}
	_, err := t.move(ctx, s, true)
	return err
}

// ReadShare reads s up to the end of the file, and returns the bytes delivered.
// The rest of the buffer is left as it was.
func (t *Target) ReadShare(ctx context.Context, s *Share) (int64, error) {
	return t.move(ctx, s, false)
}

func (t *Target) move(ctx context.Context, s *Share, write bool) (done int64, err error) {
	total := s.File.Len()
	if total == 0 {
		return 0, nil
	}
	w := NewWorkspace()
	defer w.Release()
	if at, dense := s.File.Dense(); dense && total <= maxStep && ctx.Err() == nil {
		if piece, whole := s.Piece(); whole && write {
			return total, t.WriteList(ctx, w.single(piece, at))
		} else if whole {
			return t.ReadRange(ctx, w, piece, at)
		}
	}
	sieve := t.Read
	if write {
		sieve = t.Write
	}
	for done < total {
		if ctx.Err() != nil {
			return done, team.Canceled(ctx)
		}
		rest := s.Slice(done, total)
		var asked, moved int64
		switch part, sieved := sieve.next(&rest); {
		case sieved && write:
			asked, moved = part.File.Len(), part.File.Len()
			err = t.rewrite(ctx, w, &part)
		case sieved:
			asked = part.File.Len()
			moved, err = t.readOver(ctx, w, &part)
		default:
			asked, moved, err = t.list(ctx, w, &rest, write)
		}
		if err != nil {
			return done, err
		}
		if done += moved; moved < asked {
			break
		}
	}
	return done, nil
}

// next returns the first part of s if that part is worth sieving.
func (v Sieve) next(s *Share) (Share, bool) {
	if _, dense := s.File.Dense(); dense || v.Gap == 0 || !s.File.Ordered() {
		return Share{}, false
	}
	lo, hi := s.File.Bounds()
	part := s.Slice(0, s.File.Before(lo+min(v.Size, hi-lo)))
	gap, holes := Gap(part.File)
	return part, holes && gap <= v.Gap
}

// Gap returns the average hole between the first runs of span, if it has any.
func Gap(span chunk.Span) (gap int64, holes bool) {
	var runs, sum, end int64
	for at, length := range span.All() {
		if runs > 0 {
			sum += max(at-end, 0)
		}
		if runs, end = runs+1, at+length; runs == sampleRuns {
			break
		}
	}
	return sum / max(runs-1, 1), runs > 1
}

func (t *Target) readOver(ctx context.Context, w *Workspace, s *Share) (int64, error) {
	lo, hi := s.File.Bounds()
	image := w.Buffer(hi - lo)
	got, err := t.ReadRange(ctx, w, image, lo)
	if err != nil {
		return 0, err
	}
	found := s.Within(lo, lo+got)
	found.Take(image, lo)
	return found.File.Len(), nil
}

// rewrite writes s by read-modify-write, or as lists if the driver declines.
func (t *Target) rewrite(ctx context.Context, w *Workspace, s *Share) error {
	lo, hi := s.File.Bounds()
	w.patch = patch{share: *s, image: w.Buffer(hi - lo), origin: lo}
	if done, err := t.apply(ctx, w, s.File.Runs()); done || err != nil {
		return err
	}
	for done, total := int64(0), s.File.Len(); done < total; {
		rest := s.Slice(done, total)
		asked, _, err := t.list(ctx, w, &rest, true)
		if err != nil {
			return err
		}
		done += asked
	}
	return nil
}

// list moves as much of the start of s as fits in one IOD.
func (t *Target) list(ctx context.Context, w *Workspace, s *Share, write bool) (asked, moved int64, err error) {
	asked = min(s.File.Len(), maxStep)
	w.Clear()
	if at, dense := s.Memory.Dense(); dense {
		w.AddMemory(s.Buffer[at : at+asked])
	} else {
		asked = w.listMemory(s, asked)
	}
	packs := len(w.iod.Memory) > 1 && asked < minPiece*int64(len(w.iod.Memory))
	if packs {
		asked = min(s.File.Len(), t.Read.Size)
		if write {
			asked = min(s.File.Len(), t.Write.Size)
		}
	}
	asked = w.listFile(s.File, asked)
	var packed []byte
	if packs {
		packed = w.Buffer(asked)
		clear(w.iod.Memory)
		w.iod.Memory = append(w.iod.Memory[:0], packed)
	} else {
		w.trimMemory(asked)
	}

	if write {
		if packs {
			part := s.Slice(0, asked)
			part.Pack(packed)
		}
		return asked, asked, t.WriteList(ctx, w.iod)
	}
	ior, err := t.ReadList(ctx, w.iod)
	if err == nil && packs {
		part := s.Slice(0, ior.Moved)
		part.Unpack(packed)
	}
	return asked, ior.Moved, err
}

// WriteList writes all of an IOD.
func (t *Target) WriteList(ctx context.Context, iod storage.IOD) error {
	moved, want, err := persist(ctx, t.File, storage.File.WriteList, iod)
	if err == nil && moved != want {
		return fault.New(fault.IO, "the driver wrote %d of %d bytes and gave no error", moved, want)
	}
	return err
}

// ReadList reads an IOD as far as the file reaches.
func (t *Target) ReadList(ctx context.Context, iod storage.IOD) (storage.IOR, error) {
	moved, _, err := persist(ctx, t.File, storage.File.ReadList, iod)
	return storage.IOR{Moved: moved}, err
}

// ReadRange fills image from the file at offset, and returns how much the file had.
func (t *Target) ReadRange(ctx context.Context, w *Workspace, image []byte, offset int64) (int64, error) {
	ior, err := t.ReadList(ctx, w.single(image, offset))
	return ior.Moved, err
}
