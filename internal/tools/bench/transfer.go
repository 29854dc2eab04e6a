package bench

import (
	"cmp"
	"context"
	"fmt"

	"github.com/collio/collio/chunkmap"
	"github.com/collio/collio/mpiio"
)

// transfer is everything that is on the clock: what an application pays to
// write or to read its share once.
func (w *worker) transfer(ctx context.Context, s *share, buffer []byte, writing bool) error {
	view := mpiio.View{Displacement: s.displacement, Etype: w.etype}
	memtype, count := w.etype, cmp.Or(s.piece, s.cells)
	var err error
	if s.filetype != nil {
		if view.Filetype, err = s.filetype(w.etype); err != nil {
			return err
		}
	}
	if s.memtype != nil {
		if memtype, err = s.memtype(w.etype); err != nil {
			return err
		}
		count = 1
	}

	mode := mpiio.ReadOnly
	if writing {
		mode = mpiio.Create | mpiio.WriteOnly
	}
	f, err := mpiio.Open(ctx, w.comm, w.file, mode, w.Hints)
	if err != nil {
		return err
	}
	if err = f.SetView(ctx, view); err == nil {
		err = w.calls(ctx, f, s, buffer, count, memtype, writing)
	}
	if err == nil && writing && w.Sync {
		err = f.Sync(ctx)
	}
	return cmp.Or(err, f.Close(ctx))
}

func (w *worker) calls(ctx context.Context, f *mpiio.File, s *share, buffer []byte, count int64, memtype chunkmap.Type, writing bool) error {
	move := f.ReadAtAll
	if writing {
		move = f.WriteAtAll
	}
	rank, ranks, want := int64(w.comm.Rank()), int64(w.comm.Size()), count*memtype.Size()
	var short error
	for call := range s.calls {
		data := mpiio.Typed(buffer[call*s.piece*int64(w.Element):], count, memtype)
		moved, err := move(ctx, (call*ranks+rank)*s.piece, data)
		if err != nil {
			return err
		}
		if moved != want && short == nil { // the other ranks go on, so this one must too
			short = fmt.Errorf("rank %d: call %d moved %d bytes instead of %d", rank, call, moved, want)
		}
	}
	return short
}
