package mover

import (
	"cmp"
	"slices"
	"sort"
)

// window is the memory of a transfer: parts that ascend and do not overlap.
type window []part

type part struct {
	at    int64
	bytes []byte
}

func (p part) end() int64 { return p.at + int64(len(p.bytes)) }

// windowOver lays buffers end to end.
func windowOver(memory [][]byte) window {
	w := make(window, 0, len(memory))
	var at int64
	for _, b := range memory {
		if len(b) > 0 {
			w = append(w, part{at, b})
			at += int64(len(b))
		}
	}
	return w
}

// windowOf puts each piece, as it lies in stream, at its place.
func windowOf(pieces []Piece, stream []byte) (window, error) {
	w := make(window, len(pieces))
	for i, p := range pieces {
		if p.At < 0 || p.At > maxOffset {
			return nil, invalid("a piece is at %d in its window", p.At)
		}
		w[i], stream = part{p.At, stream[:p.Length]}, stream[p.Length:]
	}
	slices.SortFunc(w, func(a, b part) int { return cmp.Compare(a.at, b.at) })
	for i := 1; i < len(w); i++ {
		if w[i].at < w[i-1].end() {
			return nil, invalid("two pieces overlap at %d in their window", w[i].at)
		}
	}
	return w, nil
}

// gather appends the memory of [at, at+n) to list, and reports whether it is all there.
func (w window) gather(list [][]byte, at, n int64) ([][]byte, bool) {
	i := sort.Search(len(w), func(i int) bool { return w[i].end() > at })
	for ; n > 0; i++ {
		if i == len(w) || w[i].at > at {
			return list, false
		}
		b := w[i].bytes[at-w[i].at:]
		b = b[:min(int64(len(b)), n)]
		list, at, n = append(list, b), at+int64(len(b)), n-int64(len(b))
	}
	return list, true
}

// check returns the length of pieces, which must be sound and lie in the window.
func (w window) check(pieces []Piece) (total int64, err error) {
	var scratch [][]byte
	for _, p := range pieces {
		if err := p.check(); err != nil {
			return 0, err
		}
		var whole bool
		if scratch, whole = w.gather(scratch[:0], p.At, p.Length); !whole {
			return 0, invalid("the %d bytes at %d lie outside the transfer's window", p.Length, p.At)
		}
		total += p.Length
	}
	return total, nil
}
