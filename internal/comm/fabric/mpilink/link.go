//go:build mpi

package mpilink

// #include <stdlib.h>
// #include "link.h"
import "C"

import (
	"fmt"
	"os"
	"runtime"
	"time"
	"unsafe"

	"github.com/collio/collio/internal/comm/fabric"
)

const (
	// maxPiece keeps every MPI count, and every datatype's size, inside an int.
	maxPiece = 1 << 30
	// Most frames are small, and many may be queued for a slow receiver.
	smallFrame = 256
	// maxSpareFrames bounds the buffers of each size that are kept for reuse.
	maxSpareFrames = 64
	// pinsEach is how many objects a Pinner holds without allocating.
	pinsEach = 5
)

// link implements fabric.Link.
//
// MPI keeps pointers after a call returns. That is sound because frames are
// copied into C memory, and the parts of a payload stay pinned until MPI has
// reported all of its requests.
type link struct {
	c *C.link_t

	owners []*owner // by the number that C knows them by
	vacant []C.int
	spare  [2][][]byte // small and full-sized frame buffers
	events []fabric.Event
	next   int // in events

	addresses []C.MPI_Aint
	lengths   []C.int
}

// owner is what must be kept until some requests finish: a frame, or a payload.
type owner struct {
	requests int
	frame    []byte
	transfer *fabric.Transfer
	pinners  []*runtime.Pinner
	pins     int
}

func (o *owner) pin(p *byte) {
	if o.pins == pinsEach*len(o.pinners) {
		o.pinners = append(o.pinners, new(runtime.Pinner))
	}
	o.pinners[o.pins/pinsEach].Pin(p) // does nothing for memory that is not Go's
	o.pins++
}

func (l *link) claim() (C.int, *owner) {
	if len(l.vacant) == 0 {
		l.vacant = append(l.vacant, C.int(len(l.owners)))
		l.owners = append(l.owners, new(owner))
	}
	id := l.vacant[len(l.vacant)-1]
	l.vacant = l.vacant[:len(l.vacant)-1]
	return id, l.owners[id]
}

// finish notes that one request of an owner is done.
func (l *link) finish(id C.int) {
	o := l.owners[id]
	if o.requests--; o.requests > 0 {
		return
	}
	if o.frame != nil {
		l.putFrame(o.frame)
	} else {
		for _, p := range o.pinners[:(o.pins+pinsEach-1)/pinsEach] {
			p.Unpin()
		}
		l.events = append(l.events, fabric.Event{Done: o.transfer})
	}
	*o = owner{pinners: o.pinners}
	l.vacant = append(l.vacant, id)
}

func (l *link) frameClass(size int) (spare *[][]byte, capacity int) {
	if size <= smallFrame {
		return &l.spare[0], smallFrame
	}
	return &l.spare[1], fabric.MaxFrame
}

// getFrame returns an empty slice of C memory with room for size bytes.
func (l *link) getFrame(size int) (frame []byte) {
	spare, capacity := l.frameClass(size)
	if last := len(*spare) - 1; last >= 0 {
		frame, *spare = (*spare)[last], (*spare)[:last]
		return frame[:0]
	}
	return unsafe.Slice((*byte)(C.malloc(C.size_t(capacity))), capacity)[:0]
}

func (l *link) putFrame(frame []byte) {
	if spare, _ := l.frameClass(cap(frame)); len(*spare) < maxSpareFrames {
		*spare = append(*spare, frame)
	} else {
		C.free(unsafe.Pointer(unsafe.SliceData(frame)))
	}
}

func (l *link) Post(to int, header []byte, parts [][]byte) {
	size := len(header)
	for _, p := range parts {
		size += len(p)
	}
	frame := append(l.getFrame(size), header...)
	for _, p := range parts {
		frame = append(frame, p...)
	}
	id, o := l.claim()
	o.frame, o.requests = frame, 1
	if C.link_post(l.c, C.int(to), unsafe.Pointer(unsafe.SliceData(frame)), C.int(size), id) != 0 {
		l.finish(id)
	}
}

// Start cuts the payload every maxPiece bytes, whatever its parts, so both
// sides make the same pieces. They share a tag, and MPI keeps them in order.
func (l *link) Start(t *fabric.Transfer, sending bool, peer int, ticket uint64, parts [][]byte, size int) {
	id, o := l.claim()
	o.transfer = t
	tag := C.int(1 + ticket%uint64(l.c.tag_bound)) // 0 is for frames
	var direction C.int
	if sending {
		direction = 1
	}

	var part []byte
	for ; size > 0; size -= maxPiece {
		l.addresses, l.lengths = l.addresses[:0], l.lengths[:0]
		for room := min(size, maxPiece); room > 0; {
			for len(part) == 0 {
				part, parts = parts[0], parts[1:]
			}
			n := min(len(part), room)
			o.pin(&part[0])
			l.addresses = append(l.addresses, C.MPI_Aint(uintptr(unsafe.Pointer(&part[0]))))
			l.lengths = append(l.lengths, C.int(n))
			part, room = part[n:], room-n
		}
		o.requests++
		C.link_start(l.c, direction, C.int(peer), tag, C.int(len(l.lengths)), &l.addresses[0], &l.lengths[0], id)
	}
}

func (l *link) Poll() (fabric.Event, bool) {
	if l.next == len(l.events) {
		l.events, l.next = l.events[:0], 0
		finished := C.link_poll(l.c)
		for _, id := range unsafe.Slice(l.c.finished, finished) {
			l.finish(id)
		}
		if n := l.c.frame_length; n >= 0 {
			frame := unsafe.Slice((*byte)(unsafe.Pointer(l.c.frame)), n)
			l.events = append(l.events, fabric.Event{From: int(l.c.frame_from), Frame: frame})
		}
		if len(l.events) == 0 {
			return fabric.Event{}, false
		}
	}
	l.next++
	return l.events[l.next-1], true
}

func (l *link) Busy() bool { return len(l.vacant) < len(l.owners) || l.next < len(l.events) }

func (l *link) Abort(message string) {
	fmt.Fprintln(os.Stderr, "collio:", message)
	C.library_abort()
}

// close is collective. It keeps MPI progressing until every rank's link is idle.
func (l *link) close() {
	sum := newSum(0)
	defer C.free(unsafe.Pointer(sum))
	C.link_start_sum(l.c, sum)
	for polls := 0; C.sum_test(sum) == 0; polls++ {
		if polls > 100 {
			time.Sleep(50 * time.Microsecond)
		}
	}
	C.link_close(l.c)
	for _, spare := range l.spare {
		for _, frame := range spare {
			C.free(unsafe.Pointer(unsafe.SliceData(frame)))
		}
	}
	*l = link{}
}

// newSum returns C memory, for the caller to free.
func newSum(value uint64) *C.sum_t {
	sum := (*C.sum_t)(C.calloc(1, C.sizeof_sum_t))
	sum.value = C.uint64_t(value)
	return sum
}
