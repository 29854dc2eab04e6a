// Package faulty is a storage driver for tests. It passes each call on to
// another driver, logs it, and can fail, delay or block it:
//
//	d := faulty.New()
//	d.Inject(faulty.Nth(2, faulty.Write), faulty.Fail(syscall.ENOSPC))
//	f, err := storage.Open(ctx, d.Name("mem://a"), options)
package faulty

import (
	"context"
	"fmt"
	"io/fs"
	"iter"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/collio/collio/storage"
)

// Op is a kind of storage call.
type Op string

// The calls that are logged and can be made to fail.
const (
	Open        Op = "open"
	Remove      Op = "remove"
	Rename      Op = "rename"
	Read        Op = "read"
	Write       Op = "write"
	Size        Op = "size"
	Truncate    Op = "truncate"
	Preallocate Op = "preallocate"
	Sync        Op = "sync"
	Close       Op = "close"
	Lock        Op = "lock"
	Unlock      Op = "unlock"
)

// Call is an entry in the log.
type Call struct {
	Op      Op
	Name    string           // as the wrapped driver knows the file
	Options storage.Options  // of Open
	Client  int              // the rank that opened the handle
	Extents []storage.Extent // of Read, Write, Lock and Unlock
	Bytes   int64            // the extents' total, or the size given to Truncate or Preallocate
}

// Driver wraps every other driver. Its methods are safe for concurrent use.
type Driver struct {
	scheme string

	mu       sync.Mutex
	rules    []rule
	adjust   func(*storage.Traits)
	striping []storage.Component
	log      []Call
	reserved []storage.Extent
	injected int
	open     int
}

type rule struct {
	match Match
	fault Fault
}

var schemes atomic.Int64

// New registers a driver under a scheme of its own, so that tests can run in
// parallel. The scheme depends only on how many calls came before, so processes
// that run the same test agree on it.
func New() *Driver {
	d := &Driver{scheme: fmt.Sprintf("faulty%d", schemes.Add(1))}
	storage.Register(d.scheme, d)
	return d
}

// Name returns the name that reaches, through d, the file with the given name.
func (d *Driver) Name(name string) string { return d.scheme + "://" + name }

// Inject applies fault to each later call that match accepts, before the call is
// passed on. A call meets the faults in the order of injection, until one fails it.
func (d *Driver) Inject(match Match, fault Fault) {
	d.locked(func() { d.rules = append(d.rules, rule{match, fault}) })
}

// SetTraits has adjust edit the traits of each file that is opened later. If it
// clears Readable, reads fail on files that were not opened for reading.
func (d *Driver) SetTraits(adjust func(*storage.Traits)) {
	d.locked(func() { d.adjust = adjust })
}

// SetStriping gives a layout to each file that is opened later.
func (d *Driver) SetStriping(layout ...storage.Component) {
	d.locked(func() { d.striping = layout })
}

// Reset forgets the faults and empties the log.
func (d *Driver) Reset() {
	d.locked(func() { d.rules, d.log, d.reserved, d.injected = nil, nil, nil, 0 })
}

// Calls returns the logged calls of the given kinds, or of all, in order of arrival.
func (d *Driver) Calls(ops ...Op) (calls []Call) {
	d.locked(func() { calls = slices.Clone(d.log) })
	wanted := Every(ops...)
	return slices.DeleteFunc(calls, func(c Call) bool { return !wanted(c) })
}

// Count returns the number of calls that Calls would.
func (d *Driver) Count(ops ...Op) int { return len(d.Calls(ops...)) }

// Reserved returns the extents given to Reserve. That call cannot fail, so it is
// kept out of the log, and a fault at any logged call must surface as an error.
func (d *Driver) Reserved() (extents []storage.Extent) {
	d.locked(func() { extents = slices.Clone(d.reserved) })
	return extents
}

// Injected returns how many calls have matched a fault.
func (d *Driver) Injected() (n int) {
	d.locked(func() { n = d.injected })
	return n
}

// OpenFiles returns how many files have been opened and not closed.
func (d *Driver) OpenFiles() (n int) {
	d.locked(func() { n = d.open })
	return n
}

func (d *Driver) locked(f func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f()
}

// enter logs c and applies its faults.
func (d *Driver) enter(ctx context.Context, c Call) error {
	var faults []Fault
	d.locked(func() {
		d.log = append(d.log, c)
		for _, r := range d.rules {
			if r.match(c) {
				faults = append(faults, r.fault)
			}
		}
		d.injected += min(len(faults), 1)
	})
	for _, fault := range faults {
		if err := fault(ctx, c); err != nil {
			return &fs.PathError{Op: string(c.Op), Path: c.Name, Err: err}
		}
	}
	return nil
}

// Open implements [storage.Driver].
func (d *Driver) Open(ctx context.Context, name string, o storage.Options) (storage.File, error) {
	if err := d.enter(ctx, Call{Op: Open, Name: name, Options: o}); err != nil {
		return nil, err
	}
	inner, err := storage.Open(ctx, name, o)
	if err != nil {
		return nil, err
	}
	f := &file{driver: d, inner: inner, name: name, client: o.Client, traits: inner.Traits()}
	d.locked(func() {
		d.open++
		f.striping = d.striping
		if d.adjust != nil {
			d.adjust(&f.traits)
		}
	})
	f.traits.Readable = o.Read || f.traits.Readable && inner.Traits().Readable
	if t := inner.Traits(); f.striping == nil && t.Stripes == f.traits.Stripes && t.BlockSize == f.traits.BlockSize {
		f.striping = storage.Striping(inner)
	} else if f.striping == nil && f.traits.Stripes > 0 {
		f.striping = []storage.Component{{StripeSize: f.traits.BlockSize, StripeCount: f.traits.Stripes}}
	}
	if locker, ok := inner.(storage.Locker); ok {
		return lockingFile{f, locker}, nil
	}
	return f, nil
}

// Remove implements [storage.Driver].
func (d *Driver) Remove(ctx context.Context, name string) error {
	if err := d.enter(ctx, Call{Op: Remove, Name: name}); err != nil {
		return err
	}
	return storage.Remove(ctx, name)
}

// Rename implements [storage.Renamer].
func (d *Driver) Rename(ctx context.Context, from, to string) error {
	if err := d.enter(ctx, Call{Op: Rename, Name: from}); err != nil {
		return err
	}
	return storage.Rename(ctx, from, to)
}

// Stat implements [storage.Stater]. Like the calls on directories, it is not logged.
func (d *Driver) Stat(ctx context.Context, name string) (storage.Info, error) {
	return storage.Stat(ctx, name)
}

// List implements [storage.Lister].
func (d *Driver) List(ctx context.Context, name string) iter.Seq2[storage.Info, error] {
	return storage.List(ctx, name)
}

// Mkdir implements [storage.DirMaker].
func (d *Driver) Mkdir(ctx context.Context, name string) error { return storage.Mkdir(ctx, name) }

// RemoveDir implements [storage.DirMaker].
func (d *Driver) RemoveDir(ctx context.Context, name string) error {
	return storage.RemoveDir(ctx, name)
}

// Canonical implements [storage.Canonicalizer].
func (d *Driver) Canonical(name string) string { return storage.Canonical(name) }

// Nodes implements [storage.Forwarder].
func (d *Driver) Nodes(name string) int { return storage.Nodes(name) }
