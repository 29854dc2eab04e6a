package ionode

import (
	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/ionode/protocol"
	"github.com/collio/collio/storage"
)

// transfer is one list on its way between a lane and the file.
//
// Its methods return the errors of the connection. One of the file is kept as the
// answer, and the rest of the request is read and dropped, so that the lane stays
// in step with a client that sends without waiting.
type transfer struct {
	*lane
	id   uint64
	kind wire.Kind

	moved   int64
	failure error
	atEnd   bool // a read has met the end of the file

	received int64 // bytes of data taken from the lane
	inFrame  int   // and those still to come in the current frame
}

// run handles every frame of the request, of which first has been read.
func (t *transfer) run(first wire.Frame) (err error) {
	for f := first; f.Kind != protocol.End || f.ID != t.id; {
		if f.Kind != t.kind || f.ID != t.id {
			return wire.Violation("a frame of kind %d and id %d inside transfer %d", f.Kind, f.ID, t.id)
		}
		var total int64
		if t.list, total, err = protocol.ParseExtents(t.list[:0], f.Body); err != nil {
			return err
		}
		if err := t.move(t.list, total); err != nil {
			return err
		}
		t.conn.ReceiveWithin(t.session.daemon.config.Idle)
		if f, err = t.conn.Next(); err != nil {
			return err
		}
	}
	return nil
}

// move carries out one frame's extents.
//
// The socket's buffer keeps the network busy while a piece is copied to or from
// the page cache. A slower file system gets a second piece and a goroutine.
func (t *transfer) move(list []storage.Extent, total int64) error {
	buffers, traits := t.session.daemon.buffers, t.file.Traits()
	pieces := [2]*piece{buffers.get(traits, total)}
	defer buffers.put(pieces[0])
	pieces[1] = pieces[0]
	if pieces[0].size == large && total > sizeBytes[large] {
		pieces[1] = buffers.get(traits, total)
		defer buffers.put(pieces[1])
	}
	if t.kind == protocol.Write {
		return t.write(list, pieces)
	}
	return t.read(list, pieces)
}

// overlap runs both steps: side by side if they have a piece each, and otherwise
// the older first.
func overlap(pieces [2]*piece, older, newer func()) {
	if pieces[0] == pieces[1] {
		older()
		newer()
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		older()
	}()
	newer()
	<-done
}

func (t *transfer) write(list []storage.Extent, pieces [2]*piece) (err error) {
	var full *piece
	store := func() {
		if full != nil {
			t.callFile(full)
		}
	}
	for i := 0; len(list) > 0; i ^= 1 {
		overlap(pieces, store, func() {
			list = pieces[i].cut(list)
			err = t.receive(pieces[i].data())
		})
		if err != nil {
			return err
		}
		full = pieces[i]
	}
	if t.inFrame > 0 {
		return wire.Violation("more data than the extents hold")
	}
	store()
	return nil
}

func (t *transfer) read(list []storage.Extent, pieces [2]*piece) (err error) {
	var full []byte
	var at int64
	send := func(flush bool) {
		from := wire.At(full)
		t.conn.SendWithin(t.session.daemon.config.Idle)
		t.conn.QueueData(t.id, at, &from, int64(len(full)))
		if flush {
			err = t.conn.Flush()
		}
	}
	for i := 0; len(list) > 0 && !t.stopped() && err == nil; i ^= 1 {
		before := t.moved
		overlap(pieces, func() { send(true) }, func() {
			list = pieces[i].cut(list)
			t.callFile(pieces[i])
		})
		full, at = pieces[i].data()[:t.moved-before], before
	}
	if err == nil {
		send(!wire.IsCopied(len(full))) // a short read goes out with its answer
	}
	return err
}

func (t *transfer) stopped() bool { return t.failure != nil || t.atEnd }

// callFile reads or writes p, unless the transfer has stopped.
func (t *transfer) callFile(p *piece) {
	if t.stopped() {
		return
	}
	call := t.file.ReadList
	if t.kind == protocol.Write {
		call = t.file.write
	}
	t.inFile.Store(true)
	r, err := call(t.ctx, p.iod())
	t.beats.Add(1)
	t.inFile.Store(false)
	t.moved, t.failure, t.atEnd = t.moved+r.Moved, err, r.Moved < int64(len(p.data()))
}

// receive fills p from as many data frames as that takes.
func (t *transfer) receive(p []byte) error {
	t.conn.ReceiveWithin(t.session.daemon.config.Idle)
	for to, left := wire.At(p), len(p); left > 0; {
		if t.inFrame == 0 {
			f, err := t.conn.Next()
			if err != nil {
				return err
			}
			if f.Kind != wire.Data || f.ID != t.id || f.Offset != t.received {
				return wire.Violation("transfer %d lacks its data from byte %d on", t.id, t.received)
			}
			t.inFrame = f.Length
		}
		n := min(left, t.inFrame)
		if err := t.conn.ReceiveData(&to, n); err != nil {
			return err
		}
		left, t.inFrame, t.received = left-n, t.inFrame-n, t.received+int64(n)
	}
	return nil
}
