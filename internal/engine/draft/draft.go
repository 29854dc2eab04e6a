// Package draft lets many ranks replace a file whole or not at all. They write
// a hidden file beside it, which takes its name only if all of them succeed.
package draft

import (
	"context"
	"errors"
	"fmt"

	"github.com/collio/collio/internal/base/sibling"
	"github.com/collio/collio/internal/comm/agree"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/transport"
)

// Spec describes the file to be made. Only rank 0's is used.
type Spec struct {
	Name string
	// Header is the start of the file. It is written last, so that a file that
	// was never finished is never taken for a whole one.
	Header []byte
	// Reserve, unless 0, is the length of a file of which every byte will be written.
	Reserve int64
	// Source, if set, names a file that is read while this one is written.
	Source string
	// Options gives the permissions and striping of a new file.
	Options storage.Options
}

// Draft is a file that exists and is ready to be filled.
type Draft struct {
	Name string
	// Sync means that an older file is about to be given up, so each rank must
	// put what it writes on stable storage.
	Sync bool
}

// Write is collective. It calls fill on every rank, and publishes the file if no
// call fails. Otherwise it removes the draft, and all ranks get the same error.
//
// If the driver cannot rename, the file is emptied and written in place. A joint
// file is refused with [errors.ErrUnsupported], before fill is called.
func Write(ctx context.Context, c transport.Comm, s Spec, fill func(Draft) error) (err error) {
	var o owner // used on rank 0
	var d Draft
	published := false
	defer func() { // also after a panic in fill
		cleanup := context.WithoutCancel(ctx)
		if o.file != nil {
			o.file.Close(cleanup)
		}
		// Every rank tries, as a launcher may kill the rest once one has failed.
		if !published && d.Name != "" {
			_ = storage.Remove(cleanup, d.Name) // the first error is the one to report
		}
	}()

	const plain, synced = "-", "s"
	message, err := agree.Root(ctx, c, func() ([]byte, error) {
		err := o.create(ctx, s)
		if d = o.draft; d.Sync {
			return []byte(synced + d.Name), err
		}
		return []byte(plain + d.Name), err
	})
	if err != nil {
		return err
	}
	d = Draft{Name: string(message[1:]), Sync: string(message[:1]) == synced}
	if err := agree.Error(ctx, c, fill(d)); err != nil {
		return err
	}
	if c.Rank() == 0 {
		err = o.publish(ctx, s.Header)
	}
	// A cancellation cannot undo what rank 0 has done, so it is no longer a failure.
	patient, release := agree.Patient(ctx)
	defer release()
	err = agree.Error(patient, c, err)
	published = err == nil
	return err
}

// owner is rank 0's part.
type owner struct {
	plan  sibling.File
	draft Draft
	file  storage.File
}

func (o *owner) create(ctx context.Context, s Spec) (err error) {
	options := s.Options
	if o.plan, err = sibling.Plan(s.Name, storage.Canonical(s.Name), options.Perm); err != nil {
		return err
	}
	options.Write, options.Create, options.Perm = true, true, o.plan.Perm
	exists := o.plan.Replaces()
	if !o.plan.Local() {
		_, err := storage.Stat(ctx, o.plan.Target)
		exists = err == nil
	}

	name := o.plan.Hidden
	// Renaming a file that does not exist asks the driver whether it can.
	options.Exclusive = !errors.Is(storage.Rename(ctx, name, name), errors.ErrUnsupported)
	if !options.Exclusive {
		if name = o.plan.Target; s.Source != "" && storage.Canonical(s.Source) == name {
			return fmt.Errorf("%s is also the input, and its storage cannot rename; choose another output: %w", s.Name, errors.ErrUnsupported)
		}
	}
	if o.file, err = storage.Open(ctx, name, options); err != nil {
		return sibling.CannotCreate(s.Name, err)
	}
	if joint, ok := o.file.(storage.Joint); ok {
		o.file = nil
		_ = joint.Discard(ctx) // it has no writes
		return fmt.Errorf("%s changes only by whole versions, so ranks cannot write it apart; write another file and copy that: %w", s.Name, errors.ErrUnsupported)
	}
	o.draft = Draft{Name: name, Sync: exists}
	if name == o.plan.Target {
		if err := o.file.Truncate(ctx, 0); err != nil {
			return err
		}
	}
	storage.Reserve(ctx, o.file, storage.Extent{Length: s.Reserve})
	return nil
}

func (o *owner) publish(ctx context.Context, header []byte) error {
	iod := storage.IOD{Memory: [][]byte{header}, File: []storage.Extent{{Length: int64(len(header))}}}
	if _, err := o.file.WriteList(ctx, iod); err != nil {
		return err
	}
	if o.draft.Sync {
		if err := o.file.Sync(ctx); err != nil {
			return err
		}
	}
	f := o.file
	o.file = nil
	if err := f.Close(ctx); err != nil || o.draft.Name == o.plan.Target {
		return err
	}
	if err := o.plan.Inherit(); err != nil {
		return err
	}
	return storage.Rename(ctx, o.draft.Name, o.plan.Target)
}
