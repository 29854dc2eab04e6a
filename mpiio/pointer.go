package mpiio

import (
	"cmp"
	"context"
	"io"

	"github.com/collio/collio/internal/base/fault"
)

// Seek moves this rank's file pointer, and returns where to. Offsets count
// etypes of the view, and whence is [io.SeekStart], [io.SeekCurrent] or
// [io.SeekEnd]. The end is the first etype that starts after the file's last byte.
func (f *File) Seek(ctx context.Context, offset int64, whence int) (position int64, err error) {
	err = f.whileOpen("Seek", func() error {
		if err := f.checkSeek(whence); err != nil {
			return err
		}
		var from int64
		switch whence {
		case io.SeekCurrent:
			from = f.pointer.Load()
		case io.SeekEnd:
			size, err := f.session.Size(ctx)
			if err != nil {
				return err
			}
			from = f.view.Load().end(size)
		}
		if from+offset < 0 {
			return fault.New(ErrArgument, "%d etypes from position %d is out of range", offset, from)
		}
		position = from + offset
		f.pointer.Store(position)
		return nil
	})
	return position, err
}

func (f *File) checkSeek(whence int) error {
	var err error
	if whence != io.SeekStart && whence != io.SeekCurrent && whence != io.SeekEnd {
		err = fault.New(ErrArgument, "whence %d is none of io.SeekStart, io.SeekCurrent and io.SeekEnd", whence)
	}
	return cmp.Or(f.mode.allowsSeeking(), err)
}

// Position returns this rank's file pointer, in etypes.
func (f *File) Position() (int64, error) {
	if err := f.whileOpen("Position", f.mode.allowsSeeking); err != nil {
		return 0, err
	}
	return f.pointer.Load(), nil
}

// SeekShared is [File.Seek] for the shared pointer. It is collective, and all
// ranks pass the same arguments.
func (f *File) SeekShared(ctx context.Context, offset int64, whence int) (position int64, err error) {
	err = f.whileOpen("SeekShared", func() error {
		position, err = f.session.SeekShared(ctx, offset, whence, f.view.Load().end, f.checkSeek(whence))
		return err
	})
	return position, err
}

// SharedPosition returns the shared pointer, in etypes.
func (f *File) SharedPosition(ctx context.Context) (position int64, err error) {
	err = f.whileOpen("SharedPosition", func() error {
		if err = f.mode.allowsSeeking(); err == nil {
			position, err = f.session.Advance(ctx, 0)
		}
		return err
	})
	return position, err
}
