package subfile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"syscall"

	"github.com/collio/collio/internal/base/sibling"
	"github.com/collio/collio/storage"
)

// File is an open array.
type File interface {
	storage.Joint
	storage.Stager
	storage.Archiver
	// Layout returns the array's layout, resolved.
	Layout() Layout
}

func (f *file) Layout() Layout {
	f.calls.RLock()
	defer f.calls.RUnlock()
	l, _ := f.layout.Resolved() // copies it
	return l
}

// Open opens the array that has a storage name. The layout counts only if the
// array is created; o's permissions, class and striping go to each new chunk.
//
// A name that is not an array gives [fs.ErrNotExist] or, if it is to be created
// and is taken by a plain file, ENOTDIR. A new array shows when it is published.
func Open(ctx context.Context, name string, o storage.Options, layout Layout) (File, error) {
	f, err := open(ctx, name, o, layout, false)
	if err != nil {
		return nil, fail("open", name, err)
	}
	return f, nil
}

// open opens an array. If afresh, the handle starts empty, with the layout given.
func open(ctx context.Context, name string, o storage.Options, layout Layout, afresh bool) (*file, error) {
	f := &file{store: newStore(name, o), writable: o.Write, helper: len(o.Ticket) > 0}
	if f.helper {
		x, err := decodeTicket(o.Ticket)
		if err != nil {
			return nil, err
		}
		f.load(x, nil)
		f.describe(storage.Traits{})
		return f, nil
	}
	x, encoded, traits, err := f.store.latest(ctx)
	switch {
	case err == nil && o.Create && o.Exclusive:
		return nil, fs.ErrExist
	case err == nil && !afresh:
		f.load(x, encoded)
		f.describe(traits)
		return f, nil
	case err != nil && (!o.Create || !errors.Is(err, fs.ErrNotExist) || errors.Is(err, errForeign)):
		return nil, err
	}
	if layout, err = layout.Resolved(); err != nil {
		return nil, err
	}
	fresh := &index{layout: layout}
	if f.changed = true; x != nil {
		fresh.generation = x.generation
		for _, e := range x.entries {
			f.replaced = append(f.replaced, e.ref)
		}
	} else if traits, err = f.prepare(ctx, o.Exclusive); err != nil {
		f.undo(ctx)
		return nil, err
	}
	f.load(fresh, encoded)
	f.describe(traits)
	return f, nil
}

// latest returns the version that is published.
func (s *store) latest(ctx context.Context) (x *index, encoded []byte, traits storage.Traits, err error) {
	encoded, traits, err = s.readIndex(ctx)
	if err == nil && len(encoded) == 0 {
		err = fmt.Errorf("%w: no version of the array has been published", fs.ErrNotExist)
	}
	if err == nil {
		x, err = decodeIndex(encoded)
	}
	if errors.Is(err, errForeign) {
		err = fmt.Errorf("%w (%w)", fs.ErrNotExist, err)
	}
	return x, encoded, traits, err
}

// prepare makes the directory of a new array, and tries a file in it, so that
// whatever would stop the chunks stops the open.
func (f *file) prepare(ctx context.Context, exclusive bool) (traits storage.Traits, err error) {
	s := &f.store
	switch err := storage.Mkdir(ctx, s.name); {
	case err == nil:
		f.made = true
		if err := storage.SyncDir(ctx, sibling.Parent(storage.Canonical(s.name))); err != nil {
			return traits, err
		}
	case !errors.Is(err, fs.ErrExist) && !errors.Is(err, errors.ErrUnsupported):
		return traits, err
	default:
		if info, err := storage.Stat(ctx, s.name); err == nil && !info.Mode.IsDir() {
			return traits, fmt.Errorf("a plain file has this name: %w", syscall.ENOTDIR)
		}
		if _, foreign, _ := s.files(ctx); foreign != "" {
			return traits, fmt.Errorf("this is no array, since it holds %q: %w", foreign, syscall.EISDIR)
		}
	}
	base := indexName
	if !exclusive {
		base = ref{token: rand.Int64()}.name()
	}
	trial, err := s.create(ctx, base, 0)
	if err != nil {
		f.made = f.made && !errors.Is(err, fs.ErrExist) // it is the winner's now
		return traits, err
	}
	if traits = traitsOf(trial); exclusive {
		err = trial.Close(ctx)
		f.claimed, f.made = err == nil, f.made && err == nil
		return traits, err
	}
	defer s.discard(ctx, []string{base})
	return traits, abandon(ctx, trial)
}

// Draft starts an empty array that Publish puts in place of any array of that
// name, whatever its layout. Close without Publish leaves nothing.
func Draft(ctx context.Context, name string, o storage.Options, layout Layout) (storage.DraftFile, error) {
	o.Write, o.Create, o.Exclusive, o.Ticket = true, true, false, nil
	f, err := open(ctx, name, o, layout, true)
	if err != nil {
		return nil, fail("create", name, err)
	}
	return draft{f, f}, nil
}

type draft struct {
	storage.File // hides that the file is joint
	f            *file
}

func (d draft) Traits() storage.Traits {
	traits := d.f.traits
	traits.Joint = false
	return traits
}

// Sync has nothing to do: nothing of a draft has to outlast a crash.
func (d draft) Sync(ctx context.Context) error {
	return d.f.call(ctx, "sync", 0, func() error { return nil })
}

// Ticket and Accept let helpers write for a draft, as for a [storage.Joint].
func (d draft) Ticket(ctx context.Context) ([]byte, error) { return d.f.Ticket(ctx) }

func (d draft) Accept(ctx context.Context, receipt []byte) error { return d.f.Accept(ctx, receipt) }

func (d draft) Publish(ctx context.Context) error { return d.f.Sync(ctx) }

func (d draft) Close(ctx context.Context) error { return d.f.Discard(ctx) }

// Info describes the published version of an array.
type Info struct {
	Layout Layout
	// Size is that of the logical file, and Stored that of its chunks' files.
	Size, Stored int64
	// Version counts the publications.
	Version int64
	Chunks  int
}

// Stat describes an array. It fails with [fs.ErrNotExist] if name is anything else.
func Stat(ctx context.Context, name string) (Info, error) {
	s := newStore(name, storage.Options{})
	x, _, _, err := s.latest(ctx)
	if err != nil {
		return Info{}, fail("stat", name, err)
	}
	info := Info{Layout: x.layout, Size: x.size, Version: x.generation, Chunks: len(x.entries)}
	for _, e := range x.entries {
		info.Stored += e.stored
	}
	return info, nil
}

// Remove deletes an array, or what a crash has left of one. It fails with
// [fs.ErrNotExist], having touched nothing, if name is anything else.
func Remove(ctx context.Context, name string) error {
	s := newStore(name, storage.Options{})
	return fail("remove", name, s.removeAll(ctx))
}

func (s *store) removeAll(ctx context.Context) error {
	// Most names are no array, and this tells in one call.
	bases, foreign, unlisted := s.files(ctx)
	if errors.Is(unlisted, fs.ErrNotExist) {
		return fs.ErrNotExist
	}
	x, encoded, _, err := s.latest(ctx)
	if errors.Is(err, errForeign) || err != nil && len(encoded) == 0 && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if len(encoded) == 0 && (foreign != "" || unlisted != nil || len(bases) == 0 && encoded == nil) {
		return err
	}
	if unlisted != nil {
		if x == nil || !errors.Is(unlisted, errors.ErrUnsupported) {
			return cmp.Or(err, unlisted)
		}
		for _, e := range x.entries {
			bases = append(bases, e.name())
		}
	}
	// The index goes first, so that no reader finds an array without its chunks.
	if err := s.remove(ctx, []string{indexName}); err != nil {
		return err
	}
	if err := s.remove(ctx, bases); err != nil {
		return err
	}
	if err := storage.RemoveDir(ctx, s.name); !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
