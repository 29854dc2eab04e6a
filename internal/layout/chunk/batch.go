package chunk

// batch is count repeats, stride apart, of one run or of a list of runs. It is
// the unit of work of every walk, and the record of a Fragment.
type batch struct {
	at            int64 // offset of the first run, or what the list's offsets count from
	size          int64 // data bytes in one repeat
	count, stride int64
	list          runList // nil for one run
}

func (b *batch) bytes() int64 { return b.size * b.count }

// byColumn reports whether a batch with a list is better handled as one strided
// group for each of its runs than as one list for each repeat.
func (b *batch) byColumn() bool {
	return b.list.runs() <= patternRuns && b.count >= 8
}

// disjoint reports whether the repeats of a batch with a list keep out of each
// other's range, so that the order in which they are written does not matter.
func (b *batch) disjoint() bool {
	lo, hi := b.list[0].offset(), b.list[0].offset()
	for i := range b.list.runs() {
		offset, length := b.list.run(i)
		lo, hi = min(lo, offset), max(hi, offset+length)
	}
	return max(b.stride, -b.stride) >= hi-lo
}

// merger turns batches into single runs. It holds each back until it has seen
// that the next does not continue it.
type merger struct{ offset, length int64 }

func (m *merger) feed(b *batch, yield func(offset, length int64) bool) bool {
	for k := range b.count {
		at := b.at + k*b.stride
		if b.list == nil {
			if !m.add(at, b.size, yield) {
				return false
			}
			continue
		}
		for i := range b.list.runs() {
			if offset, length := b.list.run(i); !m.add(at+offset, length, yield) {
				return false
			}
		}
	}
	return true
}

func (m *merger) add(offset, length int64, yield func(offset, length int64) bool) bool {
	if offset == m.offset+m.length {
		m.length += length
		return true
	}
	held := *m
	m.offset, m.length = offset, length
	return held.length == 0 || yield(held.offset, held.length)
}

func (m *merger) flush(yield func(offset, length int64) bool) {
	if m.length > 0 {
		yield(m.offset, m.length)
	}
}

// reach returns where the first repeat of an ordered batch starts, and how far
// it is from there to the end of its last run.
func (b *batch) reach() (at, width int64) {
	if b.list == nil {
		return b.at, b.size
	}
	first := b.list[0].offset()
	last, length := b.list.run(b.list.runs() - 1)
	return b.at + first, last + length - first
}
