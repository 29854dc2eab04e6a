package slice

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"sync"
	"syscall"

	"github.com/collio/collio/internal/comm/agree"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/engine/draft"
	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/storage"
	"github.com/collio/collio/storage/subfile"
	"github.com/collio/collio/transport"
)

// helpersAtOnce bounds the receipts that rank 0 holds at a time.
const helpersAtOnce = 4

func inProcess(c transport.Comm) bool { return fabric.Handle(c).Group().Endpoint().InProcess() }

// lent holds the handles that are on their way from rank 0 to goroutine ranks.
var lent sync.Map

// lend returns rank 0's handle on every rank of one process.
func lend(ctx context.Context, c transport.Comm, f storage.File) (storage.File, error) {
	key := rand.Text()
	defer lent.Delete(key)
	theirs, err := agree.Root(ctx, c, func() ([]byte, error) {
		lent.Store(key, f)
		return []byte(key), nil
	})
	found, _ := lent.Load(string(theirs))
	if err = agree.Error(ctx, c, err); err != nil {
		return nil, err
	}
	return found.(storage.File), nil
}

// openInput opens a plain file or an array on every rank. Goroutine ranks share
// a joint file's handle, and so its cache.
func openInput(ctx context.Context, c transport.Comm, name string) (f storage.File, release func(), err error) {
	const plain, joint, array = "p", "j", "a"
	reading := storage.Options{Read: true}
	var own storage.File
	release = func() {
		if own != nil {
			own.Close(ctx) // it was only read
		}
	}
	kind, err := agree.Root(ctx, c, func() ([]byte, error) {
		f, err := storage.Open(ctx, name, reading)
		if errors.Is(err, syscall.EISDIR) || errors.Is(err, fs.ErrNotExist) {
			if a, failed := subfile.Open(ctx, name, reading, subfile.Layout{}); failed == nil {
				own = a
				return []byte(array), nil
			} else if !errors.Is(failed, fs.ErrNotExist) && !errors.Is(failed, fs.ErrPermission) {
				err = failed
			}
		}
		if err != nil {
			return nil, err
		}
		if own = f; f.Traits().Joint {
			return []byte(joint), nil
		}
		return []byte(plain), nil
	})
	switch {
	case err != nil:
	case string(kind) != plain && inProcess(c):
		f, err = lend(ctx, c, own)
	default:
		if f = own; c.Rank() > 0 && string(kind) == array {
			f, err = subfile.Open(ctx, name, reading, subfile.Layout{})
		} else if c.Rank() > 0 {
			f, err = storage.Open(ctx, name, reading)
		}
		if err == nil {
			own = f
		}
		err = agree.Error(ctx, c, err)
	}
	if err != nil {
		release()
		return nil, nil, err
	}
	return f, release, nil
}

// target is one rank's way into the output.
type target struct {
	file storage.File
	// helped means that file is a helper, except on rank 0, which has the owner.
	helped bool
	owner  sharedDraft
}

// sharedDraft is a draft that takes helpers, as a [storage.Joint] does.
type sharedDraft interface {
	Ticket(ctx context.Context) ([]byte, error)
	Accept(ctx context.Context, receipt []byte) error
}

// write replaces the output, whole or not at all, with a file of some size.
func (job Job) write(ctx context.Context, c transport.Comm, h npyfile.Header, header []byte, size int64, fill func(*target) error) error {
	var layout subfile.Layout // on rank 0
	isArray, err := agree.Root(ctx, c, func() ([]byte, error) {
		older, err := subfile.Stat(ctx, job.Output)
		if err != nil && !job.Subfile && !job.Zstd {
			if errors.Is(err, syscall.EIO) || errors.Is(err, errors.ErrUnsupported) { // an object would hide that array
				return nil, err
			}
			return nil, nil
		}
		if info, err := storage.Stat(ctx, job.Output); err == nil && !info.Mode.IsDir() {
			return nil, fmt.Errorf("a subfiled array cannot replace the plain file %s in one step; remove it first: %w", job.Output, fs.ErrExist)
		}
		layout = layoutOf(h, len(header), size)
		layout.Zstd = job.Zstd || older.Layout.Zstd
		return []byte{1}, nil
	})
	if err != nil {
		return err
	}
	if len(isArray) > 0 {
		return writeVersion(ctx, c, header, fill,
			func() (storage.DraftFile, error) { return subfile.Draft(ctx, job.Output, storage.Options{}, layout) },
			func(o storage.Options) (storage.File, error) { return subfile.Open(ctx, job.Output, o, layout) })
	}
	drafted := false
	refusal := draft.Write(ctx, c, draft.Spec{Name: job.Output, Header: header, Reserve: size, Source: job.Input}, func(d draft.Draft) error {
		drafted = true
		return fillDraft(ctx, c, d, fill)
	})
	if drafted || !errors.Is(refusal, errors.ErrUnsupported) {
		return refusal
	}
	return writeVersion(ctx, c, header, fill,
		func() (storage.DraftFile, error) {
			d, err := storage.Draft(ctx, job.Output, storage.Options{SizeHint: size})
			if errors.Is(err, errors.ErrUnsupported) {
				err = refusal
			}
			return d, err
		},
		func(o storage.Options) (storage.File, error) { return storage.Open(ctx, job.Output, o) })
}

// layoutOf cuts an array by its own shape, unless no layout can have that.
func layoutOf(h npyfile.Header, header int, size int64) subfile.Layout {
	l := subfile.Layout{Shape: h.SlowestFirst(), Element: h.Dtype.Size, Header: int64(header)}
	if _, err := l.Resolved(); err != nil || size == int64(header) {
		return subfile.Layout{}
	}
	return l
}

// fillDraft has each rank write through a handle of its own.
func fillDraft(ctx context.Context, c transport.Comm, d draft.Draft, fill func(*target) error) (err error) {
	f, err := storage.Open(ctx, d.Name, storage.Options{Write: true})
	if err == nil {
		defer func() {
			if err == nil && d.Sync {
				err = f.Sync(ctx)
			}
			err = cmp.Or(err, f.Close(ctx))
		}()
	}
	if err := agree.Error(ctx, c, err); err != nil {
		return err
	}
	return fill(&target{file: f})
}

// writeVersion writes a file that changes only by whole versions. Rank 0 has its
// draft; goroutine ranks share that, and processes help it.
func writeVersion(ctx context.Context, c transport.Comm, header []byte, fill func(*target) error,
	create func() (storage.DraftFile, error), open func(storage.Options) (storage.File, error)) error {
	var d storage.DraftFile
	out := target{helped: !inProcess(c) && c.Size() > 1}
	defer func() {
		if out.file != nil && (d != nil || out.helped) {
			out.file.Close(context.WithoutCancel(ctx)) // it only drops what is not published
		}
	}()
	ticket, err := agree.Root(ctx, c, func() ([]byte, error) {
		made, err := create()
		if err != nil {
			return nil, err
		}
		d, out.file = made, made
		if _, err := d.WriteList(ctx, storage.IOD{Memory: [][]byte{header}, File: []storage.Extent{{Length: int64(len(header))}}}); err != nil || !out.helped {
			return nil, err
		}
		if out.owner, _ = d.(sharedDraft); out.owner == nil {
			return nil, fmt.Errorf("several processes cannot write the output on this storage; run without mpirun: %w", errors.ErrUnsupported)
		}
		return out.owner.Ticket(ctx)
	})
	if err != nil {
		return err
	}
	var f storage.File
	if inProcess(c) {
		f, err = lend(ctx, c, out.file)
	} else if c.Rank() > 0 {
		f, err = open(storage.Options{Write: true, Ticket: ticket})
	}
	if err == nil && c.Rank() > 0 {
		out.file = f
	}
	if err := agree.Error(ctx, c, err); err != nil {
		return err
	}
	if err := agree.Error(ctx, c, fill(&out)); err != nil {
		return err
	}
	if d != nil {
		err = d.Publish(ctx)
	}
	// A cancellation cannot undo what rank 0 has done, so it is no longer a failure.
	patient, release := agree.Patient(ctx)
	defer release()
	return agree.Error(patient, c, err)
}

// handOver gives the owner what the helpers hold. It is collective.
func (t *target) handOver(ctx context.Context, c transport.Comm) (err error) {
	if !t.helped {
		return nil
	}
	patient, release := agree.Patient(ctx)
	defer release()
	for first := 1; first < c.Size(); {
		var mine []byte
		if first <= c.Rank() && c.Rank() < first+helpersAtOnce && err == nil {
			mine, err = t.file.(storage.Joint).Receipt(ctx)
		}
		longest := []int64{int64(len(mine))}
		if lost := transport.Allreduce(patient, c, longest, transport.Max); lost != nil {
			return lost
		}
		if longest[0] == 0 {
			first += helpersAtOnce
			continue
		}
		receipts, lost := fabric.Handle(c).Group().Gather(patient, 0, mine)
		if lost != nil {
			return lost
		}
		for _, receipt := range receipts {
			if t.owner != nil && len(receipt) > 0 && err == nil {
				err = t.owner.Accept(ctx, receipt)
			}
		}
	}
	return agree.Error(ctx, c, err)
}
