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
	for i := range w.files {
		if err := w.transferFile(ctx, numbered(w.file, i), s, buffer, writing); err != nil {
			return err
		}
	}
	return nil
}

func (w *worker) transferFile(ctx context.Context, name string, s *share, buffer []byte, writing bool) error {
	part, err := s.part(w.etype)
	if err != nil {
		return err
	}
	mode := mpiio.ReadOnly
	if writing {
		mode = mpiio.Create | mpiio.WriteOnly
	}
	f, err := mpiio.Open(ctx, w.comm, name, mode, w.Hints)
	if err != nil {
		return err
	}
	if !s.noView {
		err = f.SetView(ctx, part.View)
	}
	if err == nil {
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
	pieceBytes := s.piece * w.etype.Size()
	var short error
	for call := range part.Calls {
		displacement, offset, want := part.Call(call)
		if call > 0 && part.Shift != 0 {
			filetype, err := s.filetype(w.etype) // anew, as a library builds one for each variable
			if err == nil {
				err = f.SetView(ctx, mpiio.View{Displacement: displacement, Etype: w.etype, Filetype: filetype})
			}
			if err != nil {
				return err
			}
		}
		moved, err := move(ctx, offset, mpiio.Typed(buffer[call*pieceBytes:], part.Count, part.Memtype))
		if err != nil {
			return err
		}
		if moved != want && short == nil { // the other ranks go on, so this one must too
			short = fmt.Errorf("rank %d: call %d moved %d bytes instead of %d", w.comm.Rank(), call, moved, want)
		}
	}
	return short
}
