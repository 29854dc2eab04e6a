package bitfile

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/collio/collio/internal/hsm/meta"
)

// file is a bitfile in use.
type file struct {
	server  *Server
	id      uint64
	users   int  // guarded by server.mu
	retired bool // likewise

	flushing sync.Mutex                 // held through a flush; taken before mu
	state    atomic.Pointer[Descriptor] // what handles see; set under mu

	mu      sync.RWMutex
	loaded  bool
	durable Descriptor
	active  *layer // takes commits; nil if there has been none since the last flush began
	frozen  *layer // being flushed
	losses  int    // how many flushes have failed
	loss    error  // why the last did
}

// layers returns those that exist, top first.
func (f *file) layers() []*layer {
	layers := make([]*layer, 0, 2)
	for _, l := range [...]*layer{f.active, f.frozen} {
		if l != nil {
			layers = append(layers, l)
		}
	}
	return layers
}

func (f *file) showState() {
	if !f.loaded {
		return
	}
	d := f.durable
	if layers := f.layers(); len(layers) > 0 {
		d.Size, d.Modified = layers[0].size, layers[0].modified
		d.Version += int64(len(layers))
	}
	f.state.Store(&d)
}

// change applies edit to the active layer, and reports whether it is time to flush.
func (f *file) change(edit func(*layer)) (heavy bool) {
	now := time.Now()
	if f.active == nil {
		f.active = newLayer(f.state.Load().Size, now)
	}
	l := f.active
	edit(l)
	l.modified = now
	f.showState()
	weight := int64(l.extents.count + l.records)
	total := f.server.unflushed.Add(weight - l.weight)
	l.weight = weight
	return weight > maxLayerWeight || total > maxTotalWeight
}

// discard drops the layers, and frees their segments.
func (f *file) discard() {
	for _, l := range f.layers() {
		f.server.Volumes.Release(l.sortedSegments())
		f.server.unflushed.Add(-l.weight)
	}
	f.active, f.frozen = nil, nil
	f.showState()
}

// flush makes durable all that has been committed, or counts a loss. It takes no
// context: one caller's impatience must not cost the other writers their data.
// The movers' timeout bounds it.
func (f *file) flush() {
	f.flushing.Lock()
	defer f.flushing.Unlock()
	f.mu.Lock()
	l := f.active
	f.active, f.frozen = nil, l
	f.mu.Unlock()
	if l == nil {
		return
	}

	// Data first, and only then the metadata that points to it.
	s := f.server
	var stored Descriptor
	err := s.Volumes.Sync(l.sortedSegments())
	if err == nil {
		err = s.DB.Batch(func(tx *meta.Tx) (err error) {
			stored, err = l.store(tx, s, f.id)
			return err
		})
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	if err != nil {
		s.Log.Error("writes that were not yet synced are lost", "bitfile", f.id, "error", err)
		f.losses++
		f.loss = fmt.Errorf("writes since the file's last sync are lost; open it again and repeat them: %w (%w)", err, syscall.EIO)
		if errors.Is(err, meta.ErrCommit) {
			// The disk may point to them after all, so they stay held. The next
			// start finds out.
			l.segments = nil
		}
		f.discard()
		return
	}
	s.unflushed.Add(-l.weight)
	f.durable, f.frozen = stored, nil
	f.showState()
}
