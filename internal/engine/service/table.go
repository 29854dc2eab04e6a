package service

import (
	"cmp"
	"context"
	"errors"
	"io/fs"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/storage"
)

// file is an entry of a server's file table.
type file struct {
	id      fabric.ID
	opening *Opening
	users   int // ranks that have opened it and not left

	answer  *Reply  // to every open, once the driver has one
	waiting []asker // for that answer
	closer  *asker  // the last rank left before there was one

	handle  storage.File
	source  *Source
	owner   *owner // if the handle is joint and writable
	spoiled bool   // a rank has left without its writes being complete
	tiers   tiers

	pointer, epoch int64 // the shared pointer, in etypes of that view
	locks          lockTable
	accesses       accessLists
}

// open has the file opened for the first rank that asks. The others get the same answer.
func (v *Service) open(a asker, id fabric.ID, o *Opening) (work func()) {
	f := v.files[id]
	if f == nil {
		f = &file{id: id, opening: o, accesses: accessLists{ranks: o.Ranks, mu: &v.mu}}
		put(&v.files, id, f)
		work = func() { v.openStorage(f) }
	}
	switch f.users++; {
	case o.Mode != f.opening.Mode:
		a.reply(&Reply{Err: fault.New(fault.NotSame, "the ranks open the file in different modes")})
	case f.answer == nil:
		f.waiting = append(f.waiting, a)
	default:
		a.reply(f.answer)
	}
	return work
}

func (v *Service) openStorage(f *file) {
	ctx, o := v.ep.Context(), f.opening
	answer := &Opened{Name: o.Name, Path: o.Path}
	var care tiers
	src, err := v.sourceOf(ctx, o)
	if err == nil {
		answer.Handle, err = src.openFirst(ctx, o.Options)
	}
	handle := answer.Handle
	if err == nil {
		answer.Traits, answer.Striping, answer.Subfiled = handle.Traits(), storage.Striping(handle), src.Subfiled
		answer.Size, err = handle.Size(ctx)
	}
	if err == nil {
		care, err = beginTiers(v.ep, handle, src, o.Options.Write)
		answer.Hints = src.hints
	}

	v.mu.Lock()
	defer v.mu.Unlock()
	if o.Append {
		f.pointer = answer.Size
	}
	if handle != nil {
		f.handle, f.source, f.tiers, f.spoiled, f.accesses.tape = handle, src, care, f.spoiled || err != nil, answer.Traits.Tape
		if joint, ok := handle.(storage.Joint); ok && o.Options.Write {
			f.owner, answer.Owned = newOwner(joint, answer.Size), true
		}
	}
	if f.answer = (&Reply{Opened: answer}); err != nil {
		f.answer = &Reply{Err: err}
	}
	for _, a := range f.waiting {
		a.reply(f.answer)
	}
	switch f.waiting = nil; {
	case f.closer != nil:
		if work := v.close(*f.closer, f, 0); work != nil {
			v.ep.Go(work)
		}
	case v.files[f.id] != f && handle != nil: // the run has failed meanwhile
		_ = f.shut(false)
	}
}

// close lets some ranks leave, and after the last closes the file.
func (v *Service) close(a asker, f *file, ranks int) (work func()) {
	f.closer = nil
	switch f.users -= ranks; {
	case f.users > 0:
		a.reply(&Reply{})
		return nil
	case f.answer == nil:
		f.closer = &a
		return nil
	}
	delete(v.files, f.id)
	f.accesses.stop()
	missed := f.accesses.takeMissed()
	return func() {
		var err error
		if f.handle != nil {
			err = f.shut(!f.spoiled && missed == nil && v.ep.Context().Err() == nil)
		}
		a.reply(&Reply{Err: cmp.Or(missed, err)})
	}
}

// shut closes the handle. Unless all went well, a joint file publishes nothing.
func (f *file) shut(well bool) (err error) {
	ctx, keep := context.Background(), well && !f.opening.DeleteOnClose
	if err = f.tiers.end(keep); f.owner != nil && !keep {
		err = f.owner.file.Discard(ctx)
	} else {
		err = cmp.Or(err, f.handle.Close(ctx))
	}
	if f.opening.DeleteOnClose {
		if gone := f.source.remove(ctx); !errors.Is(gone, fs.ErrNotExist) {
			err = cmp.Or(err, gone)
		}
	}
	return err
}

// movePointer sets or advances the shared pointer. Setting a view resets it
// without a message: requests say which view they count in.
func (f *file) movePointer(m *Move) *Reply {
	if m.Epoch > f.epoch {
		f.epoch, f.pointer = m.Epoch, 0
	}
	old := f.pointer
	var err error
	f.pointer, err = Moved(old, m)
	return &Reply{Number: old, Err: err}
}

// Moved returns where a move takes the shared pointer: nowhere, if it fails.
func Moved(old int64, m *Move) (int64, error) {
	to := m.Amount
	if !m.Set {
		to += old
	}
	if to < 0 {
		return old, fault.New(fault.Argument, "the shared file pointer, at %d, would move out of range", old)
	}
	return to, nil
}
