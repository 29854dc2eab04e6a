package storagetest

import (
	"context"
	"errors"
	"io/fs"
	"sync"

	"github.com/collio/collio/storage"
)

func (s *suite) openModes() {
	for _, o := range []storage.Options{readOnly, {Write: true}} {
		_, err := storage.Open(s.ctx, s.prefix+"a", o)
		s.ErrorIs(err, fs.ErrNotExist)
	}
	f := s.create("a", "kept")
	s.NoError(f.Sync(s.ctx))
	s.NoError(f.Close(s.ctx))

	f = s.open("a", storage.Options{Write: true, Create: true, StripeSize: 1 << 20, StripeCount: 2})
	s.EqualValues(4, s.size(f), "opening must not truncate")
	_, err := f.ReadList(s.ctx, whole(make([]byte, 1), 0))
	s.Equal(f.Traits().Readable, err == nil, "Readable must say whether reading works")

	f = s.open("a", readOnly)
	_, err = f.WriteList(s.ctx, whole([]byte("lost"), 0))
	s.Error(err)
	s.Error(f.Truncate(s.ctx, 0))
	s.Error(storage.Preallocate(s.ctx, f, 100))
	s.NoError(f.Sync(s.ctx))
	s.Equal("kept", s.content(f))
}

func (s *suite) exclusiveCreate() {
	errs := make([]error, 8)
	var wg sync.WaitGroup
	for i := range errs {
		wg.Go(func() {
			f, err := storage.Open(s.ctx, s.prefix+"a", storage.Options{Write: true, Create: true, Exclusive: true})
			if err == nil {
				err = f.Close(s.ctx)
			}
			errs[i] = err
		})
	}
	wg.Wait()
	winners := 0
	for _, err := range errs {
		if err == nil {
			winners++
		} else {
			s.ErrorIs(err, fs.ErrExist)
		}
	}
	s.Equal(1, winners)
	s.Empty(s.content(s.open("a", readOnly)))
}

func (s *suite) names() {
	names := []string{"a b", " a", "a ", "ufs:a", "12:30:00", "-a", "%41", "a?b#c", "größe", "a\nb"}
	for _, name := range names {
		s.create(name, name)
	}
	seen := map[string]bool{}
	for _, name := range names {
		s.Equal(name, s.content(s.open(name, readOnly)))
		canonical := storage.Canonical(s.prefix + name)
		s.Equal(canonical, storage.Canonical(canonical))
		seen[canonical] = true
	}
	s.Len(seen, len(names))
}

func (s *suite) remove() {
	s.ErrorIs(storage.Remove(s.ctx, s.prefix+"a"), fs.ErrNotExist)
	s.NoError(s.create("a", "old").Close(s.ctx))
	s.NoError(storage.Remove(s.ctx, s.prefix+"a"))
	_, err := storage.Open(s.ctx, s.prefix+"a", readOnly)
	s.ErrorIs(err, fs.ErrNotExist)
	s.Empty(s.content(s.open("a", creating)))
}

func (s *suite) rename() {
	s.NoError(s.create("a", "new").Close(s.ctx))
	s.NoError(s.create("b", "older").Close(s.ctx))
	err := storage.Rename(s.ctx, s.prefix+"a", s.prefix+"b")
	if errors.Is(err, errors.ErrUnsupported) {
		s.Equal("new", s.content(s.open("a", readOnly)))
		s.Equal("older", s.content(s.open("b", readOnly)))
		return
	}
	s.NoError(err)
	s.ErrorIs(storage.Rename(s.ctx, s.prefix+"a", s.prefix+"b"), fs.ErrNotExist)
	s.NoError(storage.Rename(s.ctx, s.prefix+"b", s.prefix+"b"))
	s.Equal("new", s.content(s.open("b", readOnly)))
}

// refuses checks that every call on f fails with want.
func (s *suite) refuses(ctx context.Context, f storage.File, want error) {
	s.t.Helper()
	_, err := f.ReadList(ctx, whole(make([]byte, 1), 0))
	s.ErrorIs(err, want)
	_, err = f.WriteList(ctx, whole([]byte("x"), 0))
	s.ErrorIs(err, want)
	_, err = f.Size(ctx)
	s.ErrorIs(err, want)
	s.ErrorIs(f.Truncate(ctx, 0), want)
	s.ErrorIs(f.Sync(ctx), want)
	s.ErrorIs(storage.Preallocate(ctx, f, 100), want)
	storage.Reserve(ctx, f, storage.Extent{Length: 1 << 20})
}

func (s *suite) closed() {
	f := s.create("a", "first")
	s.NoError(f.Close(s.ctx))
	next := s.create("b", "second") // may reuse what f released
	s.refuses(s.ctx, f, fs.ErrClosed)
	s.ErrorIs(f.Close(s.ctx), fs.ErrClosed)
	s.Equal("second", s.content(next))
}

func (s *suite) cancelled() {
	f := s.create("a", "kept")
	ctx, cancel := context.WithCancel(s.ctx)
	cancel()
	s.refuses(ctx, f, context.Canceled)
	_, err := storage.Open(ctx, s.prefix+"b", creating)
	s.ErrorIs(err, context.Canceled)
	s.ErrorIs(storage.Remove(ctx, s.prefix+"a"), context.Canceled)
	s.Equal("kept", s.content(f))
	s.NoError(f.Close(ctx))
	s.ErrorIs(f.Sync(s.ctx), fs.ErrClosed)
}

func (s *suite) traits() {
	f := s.open("a", creating)
	traits := f.Traits()
	s.Positive(traits.BlockSize)
	s.Positive(traits.StageSize)
	s.GreaterOrEqual(min(traits.ReadGap, traits.WriteGap), int64(0))
	s.True(traits.Readable)
	s.GreaterOrEqual(traits.Stripes, 0)
	_, joint := f.(storage.Joint)
	s.Equal(joint, traits.Joint, "Joint must say whether the file is one")
	s.NoError(storage.Stage(s.ctx, f, nil))
	s.write(f, whole(make([]byte, 1<<16), 0))
	s.Equal(traits, f.Traits())
}
