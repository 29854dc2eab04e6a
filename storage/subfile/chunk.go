package subfile

import (
	"container/list"
	"context"
	"sync"
)

// maxRuns is how many runs an owner tracks in a chunk that is not in memory.
const maxRuns = 4096

// slot is the state of one chunk. Its methods in file are called with mu held,
// or with the file to oneself.
type slot struct {
	mu     sync.Mutex
	id     int64
	stored ref

	// Writes on top of stored, which wait until the chunk is whole or published.
	held    *room
	written cover
	high    int64 // the end of the last byte among them
	filled  bool  // held has the other bytes too

	// A copy of stored, for the reads of the following stages.
	cached *room
	served int64
	place  *list.Element
}

// inTransit calls do with a buffer for a chunk, as soon as the budget allows.
func (f *file) inTransit(ctx context.Context, size int64, do func(image []byte) error) error {
	select {
	case f.transit <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { <-f.transit }()
	image := borrow(size)
	defer giveBack(image)
	return do(*image)
}

func (f *file) writeChunk(ctx context.Context, s *slot, pieces []piece) (err error) {
	if s.held == nil {
		if s.held, err = f.writing.take(); err != nil {
			return err
		}
		f.uncache(s)
	}
	if err := s.held.write(pieces...); err != nil {
		return err
	}
	for _, p := range pieces {
		s.written.add(p.at, p.end())
		s.high = max(s.high, p.end())
	}
	switch {
	case s.written.whole(f.grid.size(s.id)):
		s.filled = true
		return f.flush(ctx, s)
	case !f.helper && s.held.memory == nil && len(s.written.runs) > maxRuns:
		if err = f.fill(ctx, s); err == nil {
			s.written = cover{}
		}
	}
	return err
}

// fill completes held with the bytes that have not been written.
func (f *file) fill(ctx context.Context, s *slot) error {
	if s.filled {
		return nil
	}
	return f.inTransit(ctx, f.grid.size(s.id), func(image []byte) error {
		if err := f.store.get(ctx, s.stored, image); err != nil {
			return err
		}
		var pieces []piece
		for _, r := range s.written.merge() {
			pieces = append(pieces, piece{int64(r.lo), image[r.lo:r.hi]})
		}
		if len(pieces) > 0 {
			if err := s.held.read(pieces...); err != nil {
				return err
			}
		}
		err := s.held.write(piece{0, image})
		s.filled = err == nil
		return err
	})
}

// flush stores a chunk with its held writes.
func (f *file) flush(ctx context.Context, s *slot) error {
	if err := f.fill(ctx, s); err != nil {
		return err
	}
	return f.inTransit(ctx, max(s.high, s.stored.valid), func(image []byte) error {
		if s.held.memory != nil {
			image = (*s.held.memory)[:len(image)]
		} else if err := s.held.read(piece{0, image}); err != nil {
			return err
		}
		r, err := f.store.put(ctx, f.generation+1, image, f.layout.Zstd)
		if err == nil {
			f.replace(s, r)
		}
		return err
	})
}

// replace makes r the whole content of a chunk.
func (f *file) replace(s *slot, r ref) {
	if s.stored.exists() {
		f.mu.Lock()
		f.replaced = append(f.replaced, s.stored)
		f.mu.Unlock()
	}
	s.stored = r
	f.release(s)
}

// release lets go of a chunk's rooms.
func (f *file) release(s *slot) {
	if s.held != nil {
		f.writing.release(s.held)
	}
	s.held, s.written, s.high, s.filled = nil, cover{}, 0, false
	f.uncache(s)
}

// cutChunk makes the bytes of a chunk from end on zeros.
func (f *file) cutChunk(s *slot, end int64) error {
	if end == 0 {
		f.replace(s, ref{})
		return nil
	}
	if old := max(s.high, s.stored.valid); s.filled && old > end {
		if err := s.held.write(piece{end, make([]byte, old-end)}); err != nil {
			return err
		}
	}
	s.written.cut(end)
	s.high, s.stored.valid = min(s.high, end), min(s.stored.valid, end)
	f.uncache(s)
	return nil
}

func (f *file) readChunk(ctx context.Context, s *slot, pieces []piece) error {
	switch {
	case s.held != nil:
		if err := f.fill(ctx, s); err != nil {
			return err
		}
		return s.held.read(pieces...)
	case !s.stored.exists():
		for _, p := range pieces {
			clear(p.data)
		}
		return nil
	}
	for _, p := range pieces {
		s.served += int64(len(p.data))
	}
	// A chunk that has been read through is unlikely to be wanted again.
	spent := s.served >= s.stored.valid
	if spent {
		defer f.uncache(s)
	}
	if s.cached != nil {
		f.mu.Lock()
		f.recent.MoveToBack(s.place)
		f.mu.Unlock()
		return s.cached.read(pieces...)
	}
	return f.inTransit(ctx, f.grid.size(s.id), func(image []byte) error {
		if err := f.store.get(ctx, s.stored, image); err != nil {
			return err
		}
		if deliver(pieces, image, 0); !spent {
			f.cache(s, image)
		}
		return nil
	})
}

// cache keeps a chunk if there is room, at the cost of the one that was read longest ago.
func (f *file) cache(s *slot, image []byte) {
	f.mu.Lock()
	var oldest *slot
	if f.recent.Len() >= f.cacheRooms {
		for e := f.recent.Front(); e != nil && oldest == nil; e = e.Next() {
			if other := e.Value.(*slot); other.mu.TryLock() {
				oldest = other
			}
		}
	}
	f.mu.Unlock()
	if oldest != nil {
		f.uncache(oldest)
		oldest.mu.Unlock()
	}
	r, err := f.caching.take()
	if err != nil {
		return
	}
	if r.write(piece{0, image}) != nil {
		f.caching.release(r)
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	s.cached, s.place = r, f.recent.PushBack(s)
}

func (f *file) uncache(s *slot) {
	if s.served = 0; s.cached == nil {
		return
	}
	f.caching.release(s.cached)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.recent.Remove(s.place)
	s.cached, s.place = nil, nil
}
