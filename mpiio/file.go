package mpiio

import (
	"cmp"
	"context"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/engine/client"
	"github.com/collio/collio/internal/engine/service"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/storage"
	_ "github.com/collio/collio/storage/mem"   // mem://
	_ "github.com/collio/collio/storage/posix" // plain paths and file://
	"github.com/collio/collio/transport"
)

// Hints tune how a file is accessed; `collio hints` lists them. Case and
// surrounding space do not matter. A bad value is an error, whereas an unknown
// key is reported by [File.Hints] under "collio_unused".
type Hints map[string]string

// File is one rank's handle on a file that the ranks of a communicator have
// opened together. Its methods may be called from several goroutines, as long
// as all ranks make their collective calls on it in the same order.
type File struct {
	name    string
	mode    Mode
	comm    transport.Comm
	session *client.Session
	view    atomic.Pointer[view]
	pointer atomic.Int64 // the individual file pointer, in etypes

	mu    sync.Mutex
	split *Request // the split collective that has begun
}

// Open opens a file on all ranks of c. It never truncates.
//
// Open is collective but does not wait for the other ranks, so if one rank
// prepares the file or deletes an old one, put a barrier before it. If Open
// fails on only some ranks, the others get that error from their next
// collective call on the file, and must still close it.
//
// hints add to those in the files that COLLIO_HINTS and ROMIO_HINTS name. If
// they differ between ranks, those of the first to arrive hold for all.
func Open(ctx context.Context, c transport.Comm, name string, mode Mode, hints Hints) (*File, error) {
	group := fabric.Handle(c).Group()
	if group == nil {
		return nil, newError("Open", name, fault.Here, fault.New(ErrArgument, "the communicator is the zero Comm"))
	}
	set, err := hintsAtOpen(hints)
	session, err := client.Open(ctx, group, &service.Opening{
		Name: name, Mode: int64(mode), Hints: set, DeleteOnClose: mode&DeleteOnClose != 0, Append: mode&Append != 0,
		Options: storage.Options{
			Read: mode&WriteOnly == 0, Write: mode&ReadOnly == 0,
			Create: mode&Create != 0, Exclusive: mode&Create != 0 && mode&Exclusive != 0,
		},
	}, cmp.Or(mode.check(), checkName(name), err))
	if err != nil {
		return nil, newError("Open", name, c.Rank(), err)
	}
	f := &File{name: name, mode: mode, comm: c, session: session}
	f.view.Store(defaultView())
	if mode&Append != 0 {
		f.pointer.Store(session.SizeAtOpen())
	}
	return f, nil
}

func checkName(name string) error {
	const maxName = 64 << 10
	if name == "" || len(name) > maxName || strings.Contains(name, "\x00") {
		return fault.New(ErrBadFile, "a file's name has 1 to %d bytes, and none of them is NUL", maxName)
	}
	return nil
}

func hintsAtOpen(given Hints) (hints.Set, error) {
	base, err := hints.FromEnvironment()
	if err != nil {
		return hints.Set{}, fault.New(ErrHint, "%w", err)
	}
	set, err := parseHints(given)
	return base.Merge(set), err
}

func parseHints(given Hints) (hints.Set, error) {
	set, err := hints.Parse(given)
	if err != nil {
		return hints.Set{}, fault.New(ErrHint, "%w", err)
	}
	return set, nil
}

// Delete removes a file, or a subfiled array with its chunks. It is not
// collective. If the hints name an archive, Delete removes that member of it.
func Delete(ctx context.Context, name string, given Hints) error {
	set, err := hintsAtOpen(given)
	if err = cmp.Or(checkName(name), err); err == nil {
		err = service.Remove(ctx, name, set)
	}
	return newError("Delete", name, fault.Here, err)
}

// Close waits for this rank's outstanding calls and for all other ranks, and
// closes the file. All ranks get the same result, and the file is closed
// whatever it is. So that it can clean up after a cancelled call, Close goes on
// when its context ends. It does not wait for the disk: [File.Sync] does.
//
// An S3 object, a subfiled array and a member of an archive change by whole
// versions, which Sync and Close publish. Close fails and leaves the last
// version as it is if a write has failed, or if ctx has ended on any rank.
func (f *File) Close(ctx context.Context) error { return f.fail("Close", f.session.Close(ctx)) }

// whileOpen makes a call that needs the file to be open.
func (f *File) whileOpen(op string, call func() error) error {
	if f.session.Closed() {
		return f.fail(op, service.ErrClosed)
	}
	return f.fail(op, call())
}

// Sync puts all that the ranks have written on stable storage. It is collective.
func (f *File) Sync(ctx context.Context) error {
	return f.whileOpen("Sync", func() error { return f.session.Sync(ctx) })
}

// Size returns the size of the file in bytes.
func (f *File) Size(ctx context.Context) (size int64, err error) {
	err = f.whileOpen("Size", func() error {
		size, err = f.session.Size(ctx)
		return err
	})
	return size, err
}

// SetSize cuts the file, or extends it with zeros. It is collective, and moves
// no file pointer.
func (f *File) SetSize(ctx context.Context, size int64) error {
	return f.whileOpen("SetSize", func() error { return f.session.SetSize(ctx, size, f.checkSize(size)) })
}

// Preallocate makes sure that there is space for the file's first size bytes,
// and extends it if it is shorter. It is collective.
func (f *File) Preallocate(ctx context.Context, size int64) error {
	return f.whileOpen("Preallocate", func() error { return f.session.Preallocate(ctx, size, f.checkSize(size)) })
}

func (f *File) checkSize(size int64) error {
	if size < 0 {
		return fault.New(ErrArgument, "size %d is negative", size)
	}
	return cmp.Or(f.mode.allows(true), f.mode.allowsSeeking())
}

// Name returns the name that the file was opened with.
func (f *File) Name() string { return f.name }

// Mode returns the mode that the file was opened with.
func (f *File) Mode() Mode { return f.mode }

// Comm returns the communicator that the file was opened on.
func (f *File) Comm() transport.Comm { return f.comm }

// Hints returns the hints in force. "collio_aggregators" lists the ranks that
// were chosen, and "collio_unused" the hints that have no effect, with reasons.
func (f *File) Hints() Hints { return f.session.Hints() }

// SetHints adds to the hints in force. It is collective; if the hints differ
// between ranks, those of rank 0 hold for all.
func (f *File) SetHints(ctx context.Context, hints Hints) error {
	set, err := parseHints(hints)
	return f.whileOpen("SetHints", func() error { return f.session.SetHints(ctx, set, err) })
}

// Atomic reports whether the file is in atomic mode.
func (f *File) Atomic() bool { return f.session.Atomic() }

// SetAtomic turns atomic mode on or off. In it, each access by the file's
// ranks takes effect at one instant, however scattered. It is collective.
func (f *File) SetAtomic(ctx context.Context, on bool) error {
	return f.whileOpen("SetAtomic", func() error { return f.session.SetAtomic(ctx, on) })
}
