package chunk

import "encoding/binary"

// entry is the start of a run: its offset as an int32, then its position as a
// uint32, both little-endian. It is the same in memory and in a Fragment, so a
// list is sent with one copy and the kernels read it where it arrives.
type entry [entrySize]byte

const entrySize = 8

func makeEntry(offset, pos int64) (e entry) {
	e.set(offset, pos)
	return e
}

func (e *entry) set(offset, pos int64) {
	binary.LittleEndian.PutUint64(e[:], uint64(uint32(offset))|uint64(pos)<<32)
}

func (e *entry) offset() int64 { return int64(int32(binary.LittleEndian.Uint32(e[:4]))) }
func (e *entry) pos() int64    { return int64(binary.LittleEndian.Uint32(e[4:])) }

// runList has an entry for each run and one more, whose position ends the last
// run. Any slice of two or more entries is a runList too.
type runList []entry

func (l runList) runs() int   { return len(l) - 1 }
func (l runList) size() int64 { return l[len(l)-1].pos() - l[0].pos() }

func (l runList) run(i int) (offset, length int64) {
	return l[i].offset(), l[i+1].pos() - l[i].pos()
}

// find returns the last entry whose position is at most pos.
func (l runList) find(pos int64) int {
	lo, hi := 0, len(l)
	for hi-lo > 1 {
		if mid := (lo + hi) / 2; l[mid].pos() <= pos {
			lo = mid
		} else {
			hi = mid
		}
	}
	return lo
}

// findNear is find in time logarithmic in the answer, not in the list's length.
func (l runList) findNear(pos int64) int {
	lo, step := 0, 8
	for lo+step < len(l) && l[lo+step].pos() <= pos {
		lo += step
		step *= 4
	}
	return lo + l[lo:min(lo+step, len(l))].find(pos)
}

// findOffset returns the last run of an ordered list that starts at or below offset.
func (l runList) findOffset(offset int64) int {
	lo, hi := 0, l.runs()
	for hi-lo > 1 {
		if mid := (lo + hi) / 2; l[mid].offset() <= offset {
			lo = mid
		} else {
			hi = mid
		}
	}
	return lo
}

// regular reports whether the runs, two or more, have one length and one stride.
func (l runList) regular() (length, stride int64, ok bool) {
	first, length := l.run(0)
	stride = l[1].offset() - first
	for i := 1; i < l.runs(); i++ {
		if offset, n := l.run(i); n != length || offset-l[i-1].offset() != stride {
			return 0, 0, false
		}
	}
	return length, stride, true
}

// ascends reports whether no run is empty or starts before the end of the last.
func (l runList) ascends() bool {
	var signs int64
	end := l[0].offset()
	for i := range l.runs() {
		offset, length := l.run(i)
		signs |= (offset - end) | (length - 1)
		end = offset + length
	}
	return signs >= 0
}
