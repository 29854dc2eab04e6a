package server

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"sync"
	"sync/atomic"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/storage"
)

// file is an entry of a server's file table.
type file struct {
	id      fabric.ID
	opening opening // the first rank's, which holds for all
	users   int64   // ranks that have opened it and not left

	answer  *message         // to every open, once the driver has one
	waiting []fabric.Request // for that answer
	closer  *fabric.Request  // the last rank left before there was one
	handle  storage.File
	ticket  int64 // of the handle, in handles
	source  *source
	owner   *owner // if the handle is joint and writable
	spoiled bool   // a rank has left without its writes being complete
	tiers   tiers

	pointer, epoch int64 // the shared pointer, in etypes of that view
	locks          lockTable
	accesses       accessList
}

// handles holds the servers' open files by ticket, for the ranks that live in
// the same process. Other ranks attach with a handle of their own.
var (
	handles    sync.Map
	lastTicket atomic.Int64
)

// opening is a request to open a file.
type opening struct {
	name, path    string // as given, and proof against a change of directory
	mode, ranks   int64
	options       storage.Options
	deleteOnClose bool
	appends       bool
	hints         []byte
}

func (o *opening) message(id fabric.ID) *message {
	p := &o.options
	return &message{
		Kind: askOpen, File: id, Blobs: [][]byte{[]byte(o.name), []byte(o.path), o.hints},
		Numbers: []int64{
			o.mode, o.ranks, flag(o.deleteOnClose), flag(p.Read), flag(p.Write), flag(p.Create), flag(p.Exclusive),
			flag(o.appends), int64(p.Node), int64(p.Client), int64(p.Hosts),
		},
	}
}

func openingOf(m *message) opening {
	return opening{
		name: string(m.blob(0)), path: string(m.blob(1)), hints: m.blob(2),
		mode: m.number(0), ranks: m.number(1), deleteOnClose: m.number(2) != 0, appends: m.number(7) != 0,
		options: storage.Options{
			Read: m.number(3) != 0, Write: m.number(4) != 0, Create: m.number(5) != 0, Exclusive: m.number(6) != 0,
			Node: int(m.number(8)), Client: int(m.number(9)), Hosts: int(m.number(10)),
		},
	}
}

// opened is the answer to an opening.
type opened struct {
	name, path   string
	hints        []byte
	ticket, size int64
	traits       storage.Traits
	striping     []storage.Component
	subfiled     bool
	owned        bool // the server's handle takes helpers
}

func (o *opened) message() *message {
	t := &o.traits
	m := &message{
		Blobs: [][]byte{[]byte(o.name), []byte(o.path), o.hints},
		Numbers: []int64{
			o.ticket, o.size, t.BlockSize, t.StageSize, t.ReadGap, t.WriteGap,
			flag(t.Cached), flag(t.Readable), flag(t.Private), flag(t.Tape), flag(t.Modelled), flag(t.Stripable),
			int64(t.Stripes), flag(t.Joint), flag(o.subfiled), flag(o.owned),
			flag(t.Rewritable), flag(t.Contended), flag(t.Direct), int64(t.Identity),
		},
	}
	for _, c := range o.striping {
		m.Numbers = append(m.Numbers, c.Offset, c.StripeSize, int64(c.StripeCount), int64(c.FirstDevice))
	}
	return m
}

func openedOf(m *message) opened {
	o := opened{
		name: string(m.blob(0)), path: string(m.blob(1)), hints: m.blob(2),
		ticket: m.number(0), size: m.number(1), subfiled: m.number(14) != 0, owned: m.number(15) != 0,
		traits: storage.Traits{
			BlockSize: m.number(2), StageSize: m.number(3), ReadGap: m.number(4), WriteGap: m.number(5),
			Cached: m.number(6) != 0, Readable: m.number(7) != 0, Private: m.number(8) != 0, Tape: m.number(9) != 0,
			Modelled: m.number(10) != 0, Stripable: m.number(11) != 0, Stripes: int(m.number(12)), Joint: m.number(13) != 0,
			Rewritable: m.number(16) != 0, Contended: m.number(17) != 0, Direct: m.number(18) != 0, Identity: uint64(m.number(19)),
		},
	}
	for i := 20; i+3 < len(m.Numbers); i += 4 {
		o.striping = append(o.striping, storage.Component{
			Offset: m.number(i), StripeSize: m.number(i + 1), StripeCount: int(m.number(i + 2)), FirstDevice: int(m.number(i + 3)),
		})
	}
	return o
}

// open has a driver open the file for the first rank that asks. The others
// get the same answer.
func (v *service) open(r fabric.Request, m *message) {
	f, o := v.files[m.File], openingOf(m)
	if f == nil {
		f = &file{id: m.File, opening: o}
		f.accesses.init(v.ep, f.id, int(o.ranks))
		put(&v.files, f.id, f)
		v.ep.Go(func() { v.driveOpen(f) })
	}
	f.users++
	switch {
	case o.mode != f.opening.mode:
		reply(r, &message{Err: fault.New(fault.NotSame, "the ranks open the file in different modes")})
	case f.answer == nil:
		f.waiting = append(f.waiting, r)
	default:
		reply(r, f.answer)
	}
}

func (v *service) driveOpen(f *file) {
	ctx, o := v.ep.Context(), &f.opening
	answer := opened{name: o.name, path: o.path, hints: o.hints}
	var handle storage.File
	var care tiers
	src, err := v.sourceOf(ctx, o)
	if err == nil {
		handle, err = src.openFirst(ctx, o.options)
	}
	if err == nil {
		answer.traits, answer.striping, answer.subfiled = handle.Traits(), storage.Striping(handle), src.subfiled
		answer.size, err = handle.Size(ctx)
	}
	if err == nil {
		care, err = beginTiers(v.ep, handle, src, o.options.Write)
		answer.hints, _ = src.hints.AppendBinary(nil) // never fails
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if o.appends {
		f.pointer = answer.size
	}
	if handle != nil {
		f.handle, f.ticket = handle, lastTicket.Add(1)
		f.source, f.tiers, f.spoiled = src, care, f.spoiled || err != nil
		if joint, ok := handle.(storage.Joint); ok && o.options.Write {
			f.owner, answer.owned = newOwner(joint, answer.size), true
		}
		handles.Store(f.ticket, handle)
		answer.ticket = f.ticket
		f.accesses.tape = answer.traits.Tape
	}
	if f.answer = answer.message(); err != nil {
		f.answer = &message{Err: err}
	}
	for _, r := range f.waiting {
		reply(r, f.answer)
	}
	f.waiting = nil
	switch {
	case f.closer != nil:
		v.close(*f.closer, f, 0)
	case v.files[f.id] != f && handle != nil: // the run has failed meanwhile
		_ = f.shut(false)
	}
}

// close lets some ranks leave. After the last, a driver closes the file.
func (v *service) close(r fabric.Request, f *file, ranks int64) {
	f.closer = nil
	switch f.users -= ranks; {
	case f.users > 0:
		reply(r, &message{})
		return
	case f.answer == nil:
		f.closer = &r
		return
	}
	delete(v.files, f.id)
	f.accesses.stop()
	if f.handle == nil {
		reply(r, &message{})
		return
	}
	missed := f.accesses.takeMissed()
	v.ep.Go(func() {
		err := f.shut(!f.spoiled && missed == nil && v.ep.Context().Err() == nil)
		reply(r, &message{Err: cmp.Or(missed, err)})
	})
}

// shut closes the handle. Unless all went well, a joint file publishes nothing.
func (f *file) shut(well bool) (err error) {
	ctx, keep := context.Background(), well && !f.opening.deleteOnClose
	handles.Delete(f.ticket)
	if err = f.tiers.end(keep); f.owner != nil && !keep {
		err = f.owner.file.Discard(ctx)
	} else {
		err = cmp.Or(err, f.handle.Close(ctx))
	}
	if f.opening.deleteOnClose {
		if gone := f.source.remove(ctx); !errors.Is(gone, fs.ErrNotExist) {
			err = cmp.Or(err, gone)
		}
	}
	return err
}

// movePointer sets or advances the shared pointer. Setting a view resets it
// without a message: requests say which view they count in.
func (f *file) movePointer(r fabric.Request, m *message) {
	epoch, set, amount := m.number(0), m.number(1) != 0, m.number(2)
	if epoch > f.epoch {
		f.epoch, f.pointer = epoch, 0
	}
	old := f.pointer
	if !set {
		amount += old
	}
	if amount < 0 {
		reply(r, &message{Err: fault.New(fault.Argument, "the shared file pointer, at %d, would move out of range", old)})
		return
	}
	f.pointer = amount
	reply(r, &message{Numbers: []int64{old}})
}
