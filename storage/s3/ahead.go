package s3

import (
	"context"
	"slices"
	"sync"
)

const (
	// A read that spans more than smallRead is worth a request of its own.
	smallRead = 1 << 20
	// A window is growth times what was read from the one before it, within these sizes.
	growth, minWindow, maxWindow = 8, 64 << 10, 4 << 20
	// A handle keeps this many windows, and this many bytes in them.
	maxWindows, maxAhead = 32, 16 << 20
)

// readAhead serves small reads that go forward through an object from larger
// requests. A version never changes, so a window is good for as long as its
// version is the one being read.
type readAhead struct {
	mu      sync.Mutex
	windows []*window // the one used last is last
}

// window is the bytes [from, to) of a version or, without ready, only the note
// that they have been read.
type window struct {
	etag             string
	from, to, served int64
	ready            chan struct{}
	data             []byte // set before ready is closed, unless the request failed
}

// read is [object.fetch].
func (a *readAhead) read(ctx context.Context, o object, v version, spans []span) error {
	spans = slices.DeleteFunc(spans, func(s span) bool { return len(s.data) == 0 })
	from, to, total := v.size, int64(0), int64(0)
	for _, s := range spans {
		from, to, total = min(from, s.at), max(to, s.end()), total+int64(len(s.data))
	}
	if total == 0 || to-from > smallRead {
		return o.fetch(ctx, v, spans)
	}
	w, isNew := a.choose(v, from, to, total)
	if w.ready == nil {
		return o.fetch(ctx, v, spans)
	}
	if isNew {
		if err := a.fill(ctx, o, v, w); err != nil {
			return err
		}
	}
	select {
	case <-w.ready:
	case <-ctx.Done():
		return ctx.Err()
	}
	if w.data == nil { // the call that fetched it may have been cancelled
		return o.fetch(ctx, v, spans)
	}
	for _, s := range spans {
		copy(s.data, w.data[s.at-w.from:])
	}
	return nil
}

// choose returns the window for a read of total bytes within [from, to).
func (a *readAhead) choose(v version, from, to, total int64) (_ *window, isNew bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.windows = slices.DeleteFunc(a.windows, func(w *window) bool { return w.etag != v.etag })
	var before int64 // what was read just ahead of from
	for i, w := range a.windows {
		if w.ready != nil && w.from <= from && to <= w.to {
			w.served += total
			a.windows = append(slices.Delete(a.windows, i, i+1), w)
			return w, false
		}
		if w.from <= from && from <= w.to+readGap && to > w.to {
			before = max(before, w.served)
		}
	}
	next := &window{etag: v.etag, from: from, to: to, served: total}
	if before > 0 {
		next.to = max(to, min(from+min(max(growth*before, minWindow), maxWindow), v.size))
		next.ready = make(chan struct{})
	}
	a.windows = append(a.windows, next)
	var held int64
	for i, w := range slices.Backward(a.windows) {
		if w.ready != nil {
			held += w.to - w.from
		}
		if held > maxAhead || len(a.windows)-i > maxWindows {
			a.windows = slices.Delete(a.windows, 0, i+1)
			break
		}
	}
	return next, true
}

func (a *readAhead) fill(ctx context.Context, o object, v version, w *window) error {
	defer close(w.ready)
	data := make([]byte, w.to-w.from)
	if err := o.fetch(ctx, v, []span{{w.from, data}}); err != nil {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.windows = slices.DeleteFunc(a.windows, func(other *window) bool { return other == w })
		return err
	}
	w.data = data
	return nil
}
