package mover

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sort"
	"sync"
	"syscall"

	"github.com/collio/collio/internal/base/wire"
)

const (
	// minReserved is the shortest run of records that gains from reserving its space.
	minReserved = 256 << 10
	// minWriteBack is the shortest run that is sent to the disk ahead of its sync,
	// and writeBackStep the length at which a run goes without waiting for more.
	minWriteBack, writeBackStep = 256 << 10, 2 << 20
	// syncStep is how much is written back between syncs that nobody has asked for.
	syncStep = 4 << 20
	// maxComplete bounds the runs that wait for that. Others wait for the sync.
	maxComplete = 1024
)

// writer stores the records of one transfer, whose blocks may come in any order.
type writer struct {
	*Server
	records  []Record
	starts   []int64 // of each record in the stream, and its end
	partial  map[int]*partialRecord
	finished []bool
	left     int64 // bytes still to come
	run      Range // complete, and not yet sent for write-back
}

type partialRecord struct {
	trailer []byte
	arrived [MaxRecord / BlockSize]bool
	left    int64
}

// newWriter checks that there is room for records, and reserves it.
func (s *Server) newWriter(records []Record) (*writer, error) {
	w := &writer{Server: s, records: records, starts: make([]int64, 1, len(records)+1),
		partial: map[int]*partialRecord{}, finished: make([]bool, len(records))}
	var space int64
	for _, r := range records {
		if err := s.checkRecord(r); err != nil {
			return nil, err
		}
		w.left, space = w.left+r.Length, space+Footprint(r.Length)
		w.starts = append(w.starts, w.left)
	}
	if w.left > MaxTransfer {
		return nil, invalid("a transfer of %d bytes is over the limit of %d", w.left, int64(MaxTransfer))
	}
	if s.config.Headroom > 0 {
		if now, err := s.device.Space(); err == nil && now.Free-space < s.config.Headroom {
			return nil, s.device.blame(fmt.Errorf("%s is full: %w", s.device.disk, syscall.ENOSPC))
		}
	}
	if space < minReserved {
		return w, nil
	}
	for _, run := range merge(footprints(records)) {
		if run.Length < minReserved {
			continue
		}
		if err := w.into(run.Container, func(c *container) error {
			c.writing.Lock()
			defer c.writing.Unlock()
			c.file.Reserve(run.Offset, run.Length)
			return nil
		}); err != nil {
			return nil, err
		}
	}
	return w, nil
}

func (s *Server) checkRecord(r Record) error {
	if id := s.device.Label().Device; r.Device != id {
		return invalid("a record of device %d was sent to device %d", r.Device, id)
	}
	return r.check()
}

// into lends a container, which it makes if need be.
func (w *writer) into(id uint64, use func(*container) error) error {
	c, err := w.device.acquire(id, os.O_RDWR|os.O_CREATE)
	if err == nil {
		defer w.device.release(c)
		err = use(c)
	}
	return w.device.blame(err)
}

// locate returns the record that holds n bytes at offset in the stream, and where.
func (w *writer) locate(offset, n int64) (i int, skip int64, err error) {
	i = sort.Search(len(w.records), func(i int) bool { return w.starts[i+1] > offset })
	if i < len(w.records) {
		skip = offset - w.starts[i]
		if rest := w.records[i].Length - skip; skip%BlockSize == 0 && (n == rest || n < rest && n%BlockSize == 0) {
			return i, skip, nil
		}
	}
	return 0, 0, wire.Violation("the %d bytes at %d are not whole blocks of one record in the grant", n, offset)
}

// put stores whole blocks of record i. It may use what data has beyond its length.
func (w *writer) put(ctx context.Context, i int, skip int64, data []byte) error {
	r, n := w.records[i], int64(len(data))
	p := w.partial[i]
	if p == nil && !w.finished[i] {
		p = &partialRecord{trailer: make([]byte, blocks(r.Length)*sumSize), left: r.Length}
		w.partial[i] = p
	}
	for b := skip / BlockSize; b < blocks(skip+n); b++ {
		if p == nil || p.arrived[b] {
			return wire.Violation("a block was sent twice")
		}
		p.arrived[b] = true
	}
	if err := w.pace(ctx, n); err != nil {
		return err
	}
	r.seal(p.trailer, skip, data)
	p.left, w.left = p.left-n, w.left-n

	var trailer []byte
	if p.left == 0 {
		delete(w.partial, i)
		w.finished[i] = true
		padding := int(Footprint(r.Length)-r.Length) - len(p.trailer)
		if skip+n == r.Length { // the usual order, which takes one call
			data = append(append(data, p.trailer...), zeros[:padding]...)
		} else {
			trailer = append(p.trailer, zeros[:padding]...) //nolint:gocritic // p is finished with
		}
	}
	err := w.into(r.Container, func(c *container) error {
		if err := c.writeAt(data, r.Offset+skip); err != nil || trailer == nil {
			return err
		}
		return c.writeAt(trailer, r.Offset+r.Length)
	})
	if err == nil {
		w.count(&w.counters.BytesWritten, n)
		w.extendRun(Range{r.Container, r.Offset + skip, int64(len(data))})
	}
	return err
}

var zeros [Alignment]byte

func (w *writer) extendRun(r Range) {
	if r.Container != w.run.Container || r.Offset != w.run.Offset+w.run.Length {
		w.endRun()
		w.run = Range{r.Container, r.Offset, 0}
	}
	if w.run.Length += r.Length; w.run.Length >= writeBackStep {
		w.endRun()
	}
}

func (w *writer) endRun() {
	if w.run.Length >= minWriteBack {
		select {
		case w.complete <- w.run:
		default:
		}
	}
	w.run.Offset, w.run.Length = w.run.Offset+w.run.Length, 0
}

func (w *writer) finish() error {
	if w.endRun(); w.left > 0 {
		return wire.Violation("the transfer ended %d bytes short", w.left)
	}
	w.count(&w.counters.Writes, 1)
	return nil
}

// writeBack keeps the disk busy while data arrives, so that a sync finds little to do.
func (s *Server) writeBack() {
	// Write-back commits no journal and empties no drive's cache, so a long stream is
	// also synced as it goes: one sync at a time, each taking all that came meanwhile.
	var syncer sync.WaitGroup
	due := make(chan uint64, 1)
	defer syncer.Wait()
	defer close(due)
	syncer.Go(func() {
		for id := range due {
			_ = s.device.with(id, s.device.sync) // the container remembers a failure
		}
	})
	for unsynced := int64(0); ; {
		select {
		case <-s.ctx.Done():
			return
		case r := <-s.complete:
			_ = s.device.with(r.Container, func(c *container) error { // it may have been deleted
				c.file.WriteBack(r.Offset, r.Length)
				return nil
			})
			if unsynced += r.Length; unsynced >= syncStep && len(due) == 0 {
				due <- r.Container
				unsynced = 0
			}
		}
	}
}

// write serves a grant to write.
func (s *session) write(o order) error {
	d := decoder{rest: o.body}
	records := list(&d, nil, (*decoder).record)
	if err := d.end(); err != nil {
		return err
	}
	w, err := s.newWriter(records)
	if err != nil {
		return err
	}
	b := s.bufferFor(w.left)
	defer b.release()
	for {
		f, err := s.nextData()
		if errors.Is(err, io.EOF) && s.ended {
			return w.finish()
		} else if err != nil {
			return err
		}
		i, skip, err := w.locate(f.Offset, s.pending)
		for ; err == nil && s.pending > 0; skip += b.size {
			data := b.bytes[:min(s.pending, b.size)]
			if err = s.receive(data); err == nil {
				err = w.put(s.ctx, i, skip, data)
			}
			if err == nil {
				err = s.progress()
			}
		}
		if err != nil {
			return err
		}
	}
}
