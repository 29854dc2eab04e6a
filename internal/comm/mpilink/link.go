//go:build mpi

package mpilink

// #include <stdlib.h>
// #include "link.h"
import "C"

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"time"
	"unsafe"

	"github.com/collio/collio/internal/comm/fabric"
)

const (
	// maxPiece keeps every MPI count inside an int.
	maxPiece = 1 << 30
	// Most frames are small, and many may be queued for a slow receiver.
	smallFrame = 256
	// maxSpareFrames bounds the buffers of each size that are kept for reuse.
	maxSpareFrames = 64
)

// link implements fabric.Link.
//
// MPI keeps pointers after a call returns. That is sound because frames are
// copied into C memory, and a payload stays pinned until MPI has
// reported all of its requests.
type link struct {
	c *C.link_t

	owners []*owner // by the number that C knows them by
	vacant []C.int
	spare  [2][][]byte // small and full-sized frame buffers
	events []fabric.Event
	next   int // in events
}

// owner is what must be kept until some requests finish: a frame, or a payload.
type owner struct {
	requests int
	frame    []byte
	transfer *fabric.Transfer
	pinner   runtime.Pinner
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
		o.pinner.Unpin()
		l.events = append(l.events, fabric.Event{Done: o.transfer})
	}
	o.frame, o.transfer = nil, nil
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

func (l *link) Post(to int, header, data []byte) {
	size := len(header) + len(data)
	frame := append(append(l.getFrame(size), header...), data...)
	id, o := l.claim()
	o.frame, o.requests = frame, 1
	if C.link_post(l.c, C.int(to), unsafe.Pointer(unsafe.SliceData(frame)), C.int(size), id) != 0 {
		l.finish(id)
	}
}

// Start cuts the payload into pieces that share a tag, so MPI keeps them in order.
func (l *link) Start(t *fabric.Transfer, sending bool, peer int, ticket uint64, data []byte) {
	id, o := l.claim()
	o.transfer = t
	o.pinner.Pin(&data[0])                         // does nothing for memory that is not Go's
	tag := C.int(1 + ticket%uint64(l.c.tag_bound)) // 0 is for frames
	for piece := range slices.Chunk(data, maxPiece) {
		o.requests++
		C.link_start(l.c, C.bool(sending), C.int(peer), tag, C.uintptr_t(uintptr(unsafe.Pointer(&piece[0]))), C.int(len(piece)), id)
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
