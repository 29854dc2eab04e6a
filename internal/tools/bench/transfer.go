package bench

import (
	"cmp"
	"context"
	"fmt"

	"github.com/collio/collio/mpiio"
)

// transfer is everything that is on the clock: what an application pays to
// write or to read its share once.
func (w *worker) transfer(ctx context.Context, s *share, buffer []byte, writing bool) error {
	part, err := s.part(w.etype, w.comm.Rank(), w.comm.Size())
	if err != nil {
		return err
	}
	mode := mpiio.ReadOnly
	if writing {
		mode = mpiio.Create | mpiio.WriteOnly
	}
	f, err := mpiio.Open(ctx, w.comm, w.file, mode, w.Hints)
	if err != nil {
		return err
	}
	if err = f.SetView(ctx, part.View); err == nil {
		err = w.calls(ctx, f, s, buffer, &part, writing)
	}
	if err == nil && writing && w.Sync {
		err = f.Sync(ctx)
	}
	return cmp.Or(err, f.Close(ctx))
}

func (w *worker) calls(ctx context.Context, f *mpiio.File, s *share, buffer []byte, part *Part, writing bool) error {
	move := f.ReadAtAll
	if writing {
		move = f.WriteAtAll
	}
	want := part.Count * part.Memtype.Size()
	var short error
	for call := range part.Calls {
		data := mpiio.Typed(buffer[call*s.piece*int64(w.Element):], part.Count, part.Memtype)
		moved, err := move(ctx, part.Offset+call*part.Stride, data)
		if err != nil {
			return err
		}
		if moved != want && short == nil { // the other ranks go on, so this one must too
			short = fmt.Errorf("rank %d: call %d moved %d bytes instead of %d", w.comm.Rank(), call, moved, want)
		}
	}
	return short
}
