package trace

import (
	"context"

	"github.com/collio/collio/storage"
)

// Watch returns f with its requests recorded, and all its optional abilities.
// File domains are judged against blocks of the given size. It belongs to the
// rank's collective calls.
func (r *Recorder) Watch(f storage.File, block int64) storage.File {
	if r == nil {
		return f
	}
	r.block = max(block, 1)
	w := &watched{f, r}
	if locker, ok := f.(storage.Locker); ok {
		return watchedLocker{w, locker}
	}
	return w
}

// Bypass returns the file to which a collective call is to make one request,
// in place of f from Watch. If the call is not timed, that is the file itself,
// and the request is counted here: for the shortest calls, the wrapper's lock
// and its frame around a system call cost more than all the rest of a trace.
func (r *Recorder) Bypass(f storage.File, write bool, extents []storage.Extent) storage.File {
	if r == nil {
		return f
	}
	return r.bypass(f, write, extents)
}

func (r *Recorder) bypass(f storage.File, write bool, extents []storage.Extent) storage.File {
	w, ok := f.(*watched)
	if !ok || r.call.running {
		return f
	}
	r.own.Flows[direction(write)].send(extents)
	return w.File
}

type watched struct {
	storage.File
	r *Recorder
}

type watchedLocker struct {
	*watched
	storage.Locker
}

func (w *watched) ReadList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	if w.r.request(Read, d.File) {
		defer w.r.served()
	}
	return w.File.ReadList(ctx, d)
}

func (w *watched) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	if w.r.request(Write, d.File) {
		defer w.r.served()
	}
	return w.File.WriteList(ctx, d)
}

// Rewrite counts as a read and a write, if the driver carries it out.
func (w *watched) Rewrite(ctx context.Context, p storage.Patch) (bool, error) {
	if w.r.timeCall() {
		defer w.r.served()
	}
	done, err := storage.Rewrite(ctx, w.File, p)
	if done {
		e := [...]storage.Extent{{Offset: p.Offset, Length: int64(len(p.Image))}}
		w.r.mu.Lock()
		defer w.r.mu.Unlock()
		w.r.record.Flows[Read].send(e[:])
		w.r.record.Flows[Write].send(e[:])
	}
	return done, err
}

// timeCall is request for a call that is not counted as one.
func (r *Recorder) timeCall() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.timeRequest()
}

// Reserve counts as time in storage, but not as a request.
func (w *watched) Reserve(ctx context.Context, e storage.Extent) {
	if w.r.timeCall() {
		defer w.r.served()
	}
	storage.Reserve(ctx, w.File, e)
}

func (w *watched) Preallocate(ctx context.Context, size int64) error {
	return storage.Preallocate(ctx, w.File, size)
}

// request counts a request. If it reports true, served must follow.
func (r *Recorder) request(direction int, extents []storage.Extent) (timed bool) {
	r.mu.Lock()
	r.record.Flows[direction].send(extents)
	timed = r.timeRequest()
	r.mu.Unlock()
	return timed
}

func (f *Flow) send(extents []storage.Extent) {
	f.Requests++
	var piece int64
	for i, e := range extents {
		if piece += e.Length; piece > 0 && (i+1 == len(extents) || extents[i+1].Offset != e.End()) {
			f.Sent.add(1, piece)
			piece = 0
		}
	}
}

// timeRequest is called with r.mu held.
func (r *Recorder) timeRequest() bool {
	if r.timers == 0 {
		return false
	}
	if r.requests++; r.requests == 1 {
		r.storageSince = r.now()
	}
	return true
}

func (r *Recorder) served() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.requests--; r.requests == 0 {
		now := r.now()
		r.storageTime += now - r.storageSince
		r.record.Timeline.Add(Storage, Span{r.storageSince, now, now - r.storageSince})
	}
}
