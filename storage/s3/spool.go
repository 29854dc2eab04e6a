package s3

import (
	"encoding/binary"
	"errors"
	"iter"
	"math/bits"
	"os"
	"sync"
	"syscall"
)

const (
	pageSize = 64 << 10
	// A frame is a page's bytes, and then a bit for each that says it is written.
	frameSize = pageSize + pageSize/8
)

// residentPages is how many pages a handle keeps in memory.
var residentPages = 1024

// spool holds written bytes until they are uploaded: in memory at first, and
// then in a temporary file that has no name.
type spool struct {
	mu       sync.Mutex
	resident int
	file     *os.File
	slots    int64
	free     []int64
	// window holds the page of the file that was used last.
	window  frame
	current *page
	changed bool
}

// page is in memory if it has a frame, and otherwise in a slot of the file.
type page struct {
	frame  frame
	slot   int64
	filled int
}

// use calls do with the frame of p. A new page, the zero value, gets an empty one.
func (s *spool) use(p *page, change bool, do func(frame)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p.frame == nil && p.slot == 0 && s.resident < residentPages {
		p.frame = make(frame, frameSize)
		s.resident++
	}
	if p.frame != nil {
		do(p.frame)
		return nil
	}
	if err := s.load(p); err != nil {
		errno, ok := errors.AsType[syscall.Errno](err)
		if !ok || errno == syscall.ENOENT { // which would be taken for a missing object
			errno = syscall.EIO
		}
		return fail(errno, "cannot keep data that is not uploaded yet (TMPDIR chooses the place): %v", err)
	}
	s.changed = s.changed || change
	do(s.window)
	return nil
}

func (s *spool) load(p *page) (err error) {
	if s.current == p {
		return nil
	}
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "collio-s3-"); err != nil {
			return err
		}
		s.window = make(frame, frameSize)
		if err := os.Remove(s.file.Name()); err != nil {
			return err
		}
	}
	if s.current != nil && s.changed {
		if _, err := s.file.WriteAt(s.window, (s.current.slot-1)*frameSize); err != nil {
			return err
		}
	}
	s.current, s.changed = nil, p.slot == 0
	if p.slot == 0 {
		clear(s.window)
		p.slot = s.newSlot()
	} else if _, err := s.file.ReadAt(s.window, (p.slot-1)*frameSize); err != nil {
		return err
	}
	s.current = p
	return nil
}

// newSlot counts from 1.
func (s *spool) newSlot() (slot int64) {
	if n := len(s.free); n > 0 {
		slot, s.free = s.free[n-1], s.free[:n-1]
		return slot
	}
	s.slots++
	return s.slots
}

func (s *spool) release(p *page) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p.frame != nil {
		s.resident--
	} else if p.slot != 0 {
		s.free = append(s.free, p.slot)
	}
	if s.current == p {
		s.current = nil
	}
}

func (s *spool) close() {
	if s.file != nil {
		s.file.Close() // nothing in it is wanted
	}
}

type frame []byte

func (f frame) word(i int) uint64 { return binary.LittleEndian.Uint64(f[pageSize+i/64*8:]) }

// mark says whether [from, to) is written, and returns how many bytes that changes.
func (f frame) mark(from, to int, written bool) (changed int) {
	for from < to {
		n := min(to-from, 64-from%64)
		mask, old := ^uint64(0)>>(64-n)<<(from%64), f.word(from)
		word := old &^ mask
		if written {
			word |= mask
		}
		binary.LittleEndian.PutUint64(f[pageSize+from/64*8:], word)
		changed += bits.OnesCount64(old ^ word)
		from += n
	}
	return changed
}

// find returns the first byte of [from, to) that is written, or is not; or else to.
func (f frame) find(from, to int, written bool) int {
	for from < to {
		word := f.word(from)
		if !written {
			word = ^word
		}
		if word >>= from % 64; word != 0 {
			return min(from+bits.TrailingZeros64(word), to)
		}
		from += 64 - from%64
	}
	return to
}

// runs yields the written ranges within [from, to).
func (f frame) runs(from, to int) iter.Seq2[int, int] {
	return func(yield func(int, int) bool) {
		for start := f.find(from, to, true); start < to; {
			end := f.find(start, to, false)
			if !yield(start, end) {
				return
			}
			start = f.find(end, to, true)
		}
	}
}
