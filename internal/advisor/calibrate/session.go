package calibrate

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/advisor/cost"
	"github.com/collio/collio/storage"
)

// weave is how many lists interleave to fill a stretch of the file.
const weave = 4

// session makes the scratch file with a cell's requests for about span, reads
// it back with the same, and removes it. So the file is new and dense, and is
// read as it was written, like most that programs make.
func (p *probe) session(ctx context.Context, c cell, span time.Duration, sync bool) (t timings, err error) {
	end := publish
	if sync {
		end = syncFirst
	}
	w, err := p.half(ctx, c, span, maxFile/c.bytes(), end)
	if err != nil {
		return t, err
	}
	r, err := p.half(ctx, c, span, w.requests, leave)
	if err != nil {
		return t, err
	}
	p.creates, p.opens, p.closing = append(p.creates, w.open), append(p.opens, r.open), append(p.closing, r.close)
	t = timings{write: []float64{w.each}, read: []float64{r.each}, bytes: []float64{float64(w.requests * c.bytes())}}
	if sync {
		t.syncing = []float64{w.close}
	} else {
		t.closing = []float64{w.close}
	}
	return t, storage.Remove(ctx, p.scratch)
}

// ending is how a file is closed.
type ending int

const (
	leave ending = iota // it was only read
	publish
	syncFirst
	discard
)

// half is the writing or the reading of a session.
type half struct {
	open, each, close float64
	requests          int64
}

func (p *probe) half(ctx context.Context, c cell, span time.Duration, most int64, end ending) (h half, err error) {
	if p.Progress != nil {
		p.Progress(min(time.Since(p.began), p.Time), p.Time)
	}
	write := end != leave
	options := storage.Options{Read: !write, Write: write, Create: write, Perm: 0o600}
	began := time.Now()
	first, err := storage.Open(ctx, p.scratch, options)
	if p.touched = p.touched || err == nil || ctx.Err() != nil; err != nil {
		return h, fmt.Errorf("cannot use a scratch file at %s: %w", p.Name, err)
	}
	_, err = first.Size(ctx) // as Collio's own open does
	h.open = time.Since(began).Seconds()
	if write {
		p.traits = cost.TraitsOf(first.Traits())
	}

	if joint, ok := first.(storage.Joint); ok && c.skip > 0 && err == nil {
		_, err = joint.Ticket(ctx) // begins the upload, which is paid once and is part of Publish
	}

	// Behind I/O nodes, each rank has a handle of its own.
	files := []storage.File{first}
	for client := 1; client < c.width && p.nodes > 0 && !c.paired && err == nil; client++ {
		var f storage.File
		options.Create, options.Client, options.Node = false, client, client*min(p.nodes, c.width)/c.width
		if f, err = storage.Open(ctx, p.scratch, options); err == nil {
			files = append(files, f)
		}
	}
	if err == nil {
		h.requests, h.each, err = p.drive(ctx, files, c, span, most, write)
	}
	for _, f := range files[1:] {
		err = cmp.Or(err, f.Close(ctx))
	}

	began = time.Now()
	if joint, ok := first.(storage.Joint); ok && (err != nil || end == discard) {
		return h, cmp.Or(err, joint.Discard(ctx))
	}
	if end == syncFirst && err == nil {
		err = first.Sync(ctx)
	}
	err = cmp.Or(err, first.Close(ctx))
	h.close = time.Since(began).Seconds()
	return h, err
}

// drive keeps a cell's requests under way for span, or until most are done. It
// returns how many it made, and the time of each.
func (p *probe) drive(ctx context.Context, files []storage.File, c cell, span time.Duration, most int64, write bool) (int64, float64, error) {
	// Stopping only at a multiple of this leaves no hole, and no stream idle.
	unit := int64(c.width)
	if c.extents > 1 {
		unit = max(unit, weave)
	}
	var (
		mu    sync.Mutex
		next  int64
		began = time.Now()
	)
	take := func() (int64, bool) {
		mu.Lock()
		defer mu.Unlock()
		if next > 0 && next%unit == 0 && (next+unit > most || time.Since(began) >= span) {
			return 0, false
		}
		next++
		return next - 1, true
	}
	group, ctx := errgroup.WithContext(ctx)
	for stream := range c.width {
		f, move := files[stream%len(files)], storage.File.ReadList
		if write {
			move = storage.File.WriteList
		}
		d := storage.IOD{Memory: make([][]byte, 1), File: make([]storage.Extent, c.extents)}
		group.Go(func() error {
			for i, more := take(); more; i, more = take() {
				d.Memory[0] = p.data[i%(maxFile/c.bytes())*c.bytes():][:c.bytes()] // a program's data is not in the cache either
				c.place(d.File, i)
				ior, err := move(f, ctx, d)
				if err = cmp.Or(err, ctx.Err()); err != nil {
					return err
				}
				if ior.Moved != c.bytes() {
					return fmt.Errorf("%s moved %d bytes of %d; is something else using it?", p.scratch, ior.Moved, c.bytes())
				}
			}
			return nil
		})
	}
	err := group.Wait()
	return next, time.Since(began).Seconds() * float64(c.width) / float64(next), err
}

// place gives the extents of the i-th request.
func (c cell) place(extents []storage.Extent, i int64) {
	i += c.skip
	start := i/weave*weave*c.bytes() + i%weave*c.size
	if c.places > 0 {
		start = i % c.places * c.pitch
	}
	for k := range extents {
		extents[k] = storage.Extent{Offset: start + int64(k)*weave*c.size, Length: c.size}
	}
}
