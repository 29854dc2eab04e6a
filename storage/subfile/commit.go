package subfile

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"path"
	"slices"
	"syscall"
	"time"

	"github.com/collio/collio/internal/base/sibling"
	"github.com/collio/collio/storage"
)

// maxTries bounds how often writers may get in each other's way without any winning.
const maxTries = 12

var (
	errOvertaken = fmt.Errorf("another writer has changed or removed the array since it was opened, so these changes are not published: %w", syscall.ESTALE)
	errFenced    = fmt.Errorf("other writers keep trying to publish the array, so these changes are not published: %w", syscall.ESTALE)
)

// commit replaces the index with next, if it still is the one that the changes
// build on. Of several writers that try at once, no more than one succeeds.
func (f *file) commit(ctx context.Context, next []byte) error {
	if err := storage.SyncDir(ctx, f.store.name); err != nil { // the chunks' names go first
		return err
	}
	if f.store.joint {
		return f.commitVersion(ctx, next)
	}
	for try := 1; ; try++ {
		err := f.commitByRename(ctx, next)
		if !errors.Is(err, errFenced) || try == maxTries {
			return err
		}
		select {
		case <-time.After(rand.N(time.Millisecond << try)):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// checkBase fails unless an index is the one beneath the changes.
func (f *file) checkBase(current []byte, err error) error {
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if !bytes.Equal(current, f.base) {
		return errOvertaken
	}
	return nil
}

// commitVersion is for an index that is a joint file, which refuses by itself
// to replace a version other than the one that it has read.
func (f *file) commitVersion(ctx context.Context, next []byte) error {
	name, o := f.store.path(indexName), f.store.options
	// Some servers refuse only for a file of one part, so writers take turns as well.
	if unlock, err := storage.LockName(ctx, name); err == nil {
		defer func() { _ = unlock() }() // it cannot undo the outcome
	} else if !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	o.Read, o.Write, o.Create = true, true, true
	index, err := storage.Open(ctx, name, o)
	if err != nil {
		return err
	}
	if err = f.checkBase(readIndex(ctx, index)); err == nil {
		err = index.Truncate(ctx, 0)
	}
	if err == nil {
		err = writeAll(ctx, index, next)
	}
	if err != nil {
		_ = abandon(ctx, index) // the first error says more
		return err
	}
	f.inDoubt = true
	if err = index.Close(ctx); errors.Is(err, syscall.ESTALE) {
		return errOvertaken
	}
	return err
}

// commitByRename needs no lock, so a writer that is killed holds nobody up. A
// writer makes its draft, removes all other drafts, and only then checks the
// index. Of two writers, the one that made its draft later thus either sees the
// other's index, or has left it nothing to rename.
func (f *file) commitByRename(ctx context.Context, next []byte) (err error) {
	s := &f.store
	plan, err := s.planIndex(ctx)
	if err != nil {
		return err
	}
	mine := path.Base(plan.Hidden)
	defer func() {
		if err != nil {
			s.discard(ctx, []string{mine})
		}
	}()
	o := s.options
	o.Write, o.Create, o.Exclusive, o.Perm, o.SizeHint = true, true, true, plan.Perm, int64(len(next))
	draft, err := storage.Open(ctx, plan.Hidden, o)
	if err != nil {
		current, _, failed := s.readIndex(ctx) // the directory may have been removed
		return cmp.Or(f.checkBase(current, failed), err)
	}
	if err := finish(ctx, draft, next); err != nil {
		return fenced(err)
	}
	if err := plan.Inherit(); err != nil {
		return fenced(err)
	}

	bases, _, err := s.files(ctx)
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	if err := s.remove(ctx, slices.DeleteFunc(bases, func(base string) bool { return base == mine || !isIndexDraft(base) })); err != nil {
		return err
	}
	current, _, err := s.readIndex(ctx)
	if err := cmp.Or(f.checkBase(current, err), ctx.Err()); err != nil {
		return err
	}
	// From here on a cancellation would only hide whether the index has changed.
	ctx, f.inDoubt = context.WithoutCancel(ctx), true
	if err := storage.Rename(ctx, plan.Hidden, plan.Target); err != nil {
		// Over a network, a rename whose reply is lost fails although it was carried out.
		if current, _, failed := s.readIndex(ctx); failed != nil || !bytes.Equal(current, next) {
			return fenced(err)
		}
	}
	return storage.SyncDir(ctx, s.name)
}

// fenced recognises the errors of a draft that another writer has removed.
func fenced(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ESTALE) {
		return errFenced
	}
	return err
}

// planIndex names a draft of the index, which keeps the older one's permissions.
func (s *store) planIndex(ctx context.Context) (sibling.File, error) {
	name := s.path(indexName)
	plan, err := sibling.Plan(name, storage.Canonical(s.name)+"/"+indexName, s.options.Perm)
	if err == nil && !plan.Local() {
		if older, err := storage.Stat(ctx, name); err == nil && older.Mode.Perm() != 0 {
			plan.Perm = older.Mode.Perm()
		}
	}
	return plan, err
}
