package storagetest

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/collio/collio/storage"
)

// history replays seeded random calls against a byte slice.
func (s *suite) history() {
	seeds, steps := uint64(6), 60
	if testing.Short() {
		seeds = 3
	}
	for seed := uint64(0); seed < seeds; seed++ {
		r := rand.New(rand.NewPCG(seed, 0))
		scale := []int64{16, 5000, 70_000}[seed%3]
		f := s.open(fmt.Sprint("seed", seed), creating)
		if f.Traits().Joint { // versions are slow, so each scale gets one turn
			seeds, steps = 3, 36
		}
		var model []byte
		for step := range steps {
			where := fmt.Sprintf("seed %d, step %d", seed, step)
			model = s.randomCall(r, scale, f, model, where)
			if step%20 == 10 {
				s.publish(f)
			}
			s.True(string(model) == s.content(f), "%s: the file differs from the model", where)
		}
	}
}

func (s *suite) randomCall(r *rand.Rand, scale int64, f storage.File, model []byte, where string) []byte {
	grow := func(size int64) { model = append(model, make([]byte, max(size-int64(len(model)), 0))...) }
	d, data := randomDescriptor(r, scale)
	before, list := slices.Clone(data), slices.Clone(d.File)
	switch size := r.Int64N(4 * scale); r.IntN(8) {
	case 0:
		s.NoError(f.Truncate(s.ctx, size), where)
		grow(size)
		model = model[:size]
	case 1:
		s.NoError(storage.Preallocate(s.ctx, f, size), where)
		grow(size)
	case 2:
		storage.Reserve(s.ctx, f, storage.Extent{Offset: size, Length: 1 << 20})
	case 3, 4:
		var want []byte
		for _, e := range list {
			end := int64(len(model))
			want = append(want, model[min(e.Offset, end):min(e.End(), end)]...)
			if e.Length > 0 && e.End() > end {
				break
			}
		}
		s.Equal(len(want), s.read(f, d), where)
		s.True(bytes.Equal(append(want, before[len(want):]...), data), "%s: read %v gave wrong bytes", where, list)
	default:
		s.write(f, d)
		s.True(bytes.Equal(before, data), "%s: the write changed its buffers", where)
		for _, e := range list {
			if e.Length > 0 {
				grow(e.End())
				before = before[copy(model[e.Offset:e.End()], before):]
			}
		}
	}
	s.Equal(list, d.File, "%s: the call changed its extents", where)
	return model
}

// noise is drawn once, since drawing each call's bytes would take most of the time.
var noise = sync.OnceValue(func() []byte {
	b := make([]byte, 512<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b) // never fails
	return b
})

// randomDescriptor has extents that are adjacent, empty, unordered or
// overlapping, and buffers that are cut from data at other places.
func randomDescriptor(r *rand.Rand, scale int64) (d storage.IOD, data []byte) {
	var last storage.Extent
	for range r.IntN(6) {
		last = storage.Extent{Offset: last.End(), Length: r.Int64N(scale) * min(r.Int64N(5), 1)}
		if r.IntN(2) == 0 {
			last.Offset = r.Int64N(3 * scale)
		}
		d.File = append(d.File, last)
		data = append(data, make([]byte, last.Length)...)
	}
	copy(data, noise()[r.IntN(len(noise())-len(data)):])
	for rest := data; len(rest) > 0 || r.IntN(3) == 0; {
		n := r.IntN(len(rest)+1) * min(r.IntN(5), 1)
		d.Memory, rest = append(d.Memory, rest[:n:n]), rest[n:]
	}
	return d, data
}
