package modelled

import (
	"context"
	"io/fs"
	"sync"
	"sync/atomic"
	"time"

	"github.com/collio/collio/storage"
)

// stageBlocks is the stage that the layer asks for, in blocks.
const stageBlocks = 16

type file struct {
	storage.File
	name   string
	model  Model
	seat   seat
	queues *queues
	ledger *ledger

	late    atomic.Int64 // by how much the last request overran its modelled end
	running sync.RWMutex // held by requests, so that Close waits for them
}

// lockingFile is a file whose backend has locks, which cost nothing in the model.
type lockingFile struct {
	*file
	storage.Locker
}

func (f *file) Traits() storage.Traits {
	m, under := &f.model, f.File.Traits()
	gap := int64(m.Extent.Seconds() * float64(min(m.Link, m.Node)))
	return storage.Traits{
		BlockSize: m.Block, StageSize: min(stageBlocks*m.Block, 1<<30), ReadGap: gap, WriteGap: gap,
		Readable: under.Readable, Rewritable: under.Rewritable, Tape: under.Tape, Private: true, Modelled: true,
	}
}

func (f *file) ReadList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	return f.request(ctx, d, false)
}

func (f *file) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	return f.request(ctx, d, true)
}

func (f *file) request(ctx context.Context, d storage.IOD, write bool) (storage.IOR, error) {
	f.running.RLock()
	defer f.running.RUnlock()
	op, move := "read", f.File.ReadList
	if write {
		op, move = "write", f.File.WriteList
	}
	arrival := time.Now().Add(-time.Duration(f.late.Swap(0)))
	ior, err := move(ctx, d)
	if err != nil {
		return ior, err
	}
	return ior, f.charge(ctx, op, arrival, d.File, ior.Moved, write)
}

// charge waits for the modelled end of a request.
func (f *file) charge(ctx context.Context, op string, arrival time.Time, extents []storage.Extent, moved int64, write bool) error {
	link, node := f.ledger.enter(&f.model, f.seat, extents, moved, write)
	end := f.queues.book(f.seat, arrival, link, node)
	if err := sleepUntil(ctx, end); err != nil {
		return &fs.PathError{Op: op, Path: f.name, Err: err}
	}
	f.late.Store(int64(min(time.Since(end), maxCredit)))
	return nil
}

// Rewrite costs a read and a write.
func (f *file) Rewrite(ctx context.Context, p storage.Patch) (bool, error) {
	f.running.RLock()
	defer f.running.RUnlock()
	arrival, e := time.Now(), []storage.Extent{{Offset: p.Offset, Length: int64(len(p.Image))}}
	if done, err := storage.Rewrite(ctx, f.File, p); !done || err != nil {
		return false, err
	}
	if err := f.charge(ctx, "read", arrival, e, e[0].Length, false); err != nil {
		return false, err
	}
	return true, f.charge(ctx, "write", time.Now(), e, e[0].Length, true)
}

func (f *file) Reserve(ctx context.Context, e storage.Extent) { storage.Reserve(ctx, f.File, e) }

func (f *file) Preallocate(ctx context.Context, size int64) error {
	return storage.Preallocate(ctx, f.File, size)
}

func (f *file) Close(ctx context.Context) error {
	f.running.Lock()
	defer f.running.Unlock()
	_ = sleepUntil(ctx, time.Now().Add(f.model.Close)) // the file is closed even if ctx ends
	return f.File.Close(ctx)
}
