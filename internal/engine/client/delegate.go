package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/collio/collio/internal/base/fault"
	"github.com/collio/collio/internal/engine/service"
	"github.com/collio/collio/storage"
)

// smallWrite is the size below which a write goes to the owner as it is. It
// would hardly fill a part or a chunk, and a lease costs one more round trip.
const smallWrite = 32 << 10

// delegate is a process's handle on a joint file that is open for writing.
//
// Between calls, the server's handle has every write, so MPI's rules hold as
// they do for one process. Within a call, large writes go to a helper, which
// stores whole units by itself; handOver then gives the owner the receipts.
// Reads go to the owner only while the file has changes that are not published.
//
// Its ReadList may stop early, which package listio allows for.
type delegate struct {
	s       *Session
	source  *service.Source
	options storage.Options

	writing sync.Mutex
	helper  storage.Joint
	ticket  []byte
	leased  bool

	reading sync.RWMutex
	reader  storage.File // nil if it could not be opened
	version int64
}

// ask waits for the answer whatever happens, since what it asks for will be done.
func (d *delegate) ask(c service.OwnerCall) (*service.Reply, error) {
	return d.s.ask(context.Background(), service.Request{Owner: &c})
}

func (d *delegate) Traits() storage.Traits { return d.s.traits }

func (d *delegate) WriteList(ctx context.Context, iod storage.IOD) (storage.IOR, error) {
	total, err := iod.Check()
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return storage.IOR{}, err
	}
	d.writing.Lock()
	defer d.writing.Unlock()
	if !d.leased && total < min(smallWrite, d.s.traits.BlockSize) {
		m, err := d.ask(service.OwnerCall{Op: service.OwnerWrite, Extents: iod.File, Data: iod.Memory})
		return storage.IOR{Moved: m.Number}, err
	}
	if err := d.lease(ctx); err != nil {
		return storage.IOR{}, err
	}
	return d.helper.WriteList(ctx, iod)
}

// lease readies the helper.
func (d *delegate) lease(ctx context.Context) error {
	if !d.leased {
		m, err := d.ask(service.OwnerCall{Op: service.OwnerLease})
		if err != nil {
			return err
		}
		if d.leased = true; !bytes.Equal(m.Data, d.ticket) {
			d.dismiss()
			d.ticket = m.Data
		}
	}
	if d.helper != nil {
		return nil
	}
	o := d.options
	o.Read, o.Ticket = false, d.ticket
	f, err := d.source.Open(ctx, o)
	if err != nil {
		return err
	}
	var joint bool
	if d.helper, joint = f.(storage.Joint); !joint {
		return cmp.Or(f.Close(ctx), fault.New(fault.NotSame, "the name stands for different kinds of storage on different ranks"))
	}
	return nil
}

func (d *delegate) dismiss() {
	if d.helper != nil {
		_ = d.helper.Discard(context.Background()) // it has nothing that counts
		d.helper = nil
	}
}

// handOver gives the owner what the helper holds, and ends the lease even if it
// fails. It does nothing for a file without a delegate.
func (d *delegate) handOver(ctx context.Context) (err error) {
	if d == nil {
		return nil
	}
	d.writing.Lock()
	defer d.writing.Unlock()
	if !d.leased {
		return nil
	}
	var last []byte // goes with the end of the lease
	for d.helper != nil && err == nil {
		var next []byte
		if next, err = d.helper.Receipt(ctx); len(next) == 0 {
			break
		}
		if last != nil {
			_, err = d.ask(service.OwnerCall{Op: service.OwnerAccept, Data: [][]byte{last}})
		}
		last = next
	}
	if err != nil {
		d.dismiss()
		last = nil
	}
	d.leased = false
	_, failed := d.ask(service.OwnerCall{Op: service.OwnerAcceptLast, Data: [][]byte{last}})
	// The helper may have held the writes of another call, which must not pass for complete.
	err = cmp.Or(err, failed)
	d.s.spoil(err)
	return err
}

// published is called once the owner may have made a version. It does nothing
// for a file without a delegate.
func (d *delegate) published() {
	if d != nil {
		d.source.Forget()
	}
}

// prompt is a delegate that hands over after every write.
type prompt struct{ *delegate }

func (p prompt) WriteList(ctx context.Context, iod storage.IOD) (storage.IOR, error) {
	got, err := p.delegate.WriteList(ctx, iod)
	return got, cmp.Or(err, p.handOver(ctx))
}

func (d *delegate) ReadList(ctx context.Context, iod storage.IOD) (storage.IOR, error) {
	var extents []storage.Extent
	for i, left := 0, int64(service.MaxForwarded); i < len(iod.File) && left > 0; i++ {
		e := iod.File[i]
		e.Length = min(e.Length, left)
		extents, left = append(extents, e), left-e.Length
	}
	m, err := d.s.ask(ctx, service.Request{Owner: &service.OwnerCall{Op: service.OwnerReadOrRefer, Extents: extents}})
	if err == nil && m.Number != 0 {
		if got, ok := d.readPublished(ctx, m.Number, iod); ok {
			return got, nil
		}
		// The version may just have been replaced. If not, the owner meets the same error.
		m, err = d.s.ask(ctx, service.Request{Owner: &service.OwnerCall{Op: service.OwnerRead, Extents: extents}})
	}
	if err != nil {
		return storage.IOR{}, err
	}
	data := m.Data
	for _, buffer := range iod.Memory {
		data = data[copy(buffer, data):]
	}
	return storage.IOR{Moved: int64(len(m.Data) - len(data))}, nil
}

// readPublished reads straight from storage, and reports whether that worked.
func (d *delegate) readPublished(ctx context.Context, version int64, iod storage.IOD) (storage.IOR, bool) {
	d.reading.RLock()
	if d.version < version {
		d.reading.RUnlock()
		d.follow(ctx, version)
		d.reading.RLock()
	}
	defer d.reading.RUnlock()
	if d.reader == nil {
		return storage.IOR{}, false
	}
	got, err := d.reader.ReadList(ctx, iod)
	return got, err == nil
}

func (d *delegate) follow(ctx context.Context, version int64) {
	d.reading.Lock()
	defer d.reading.Unlock()
	if d.version >= version {
		return
	}
	d.closeReader()
	o := d.options
	o.Read, o.Write, d.version = true, false, version
	if f, err := d.source.Open(ctx, o); err == nil {
		d.reader = f
	}
}

func (d *delegate) closeReader() {
	if d.reader != nil {
		_ = d.reader.Close(context.Background()) // it has only read
		d.reader = nil
	}
}

func (d *delegate) Size(ctx context.Context) (int64, error) {
	m, err := d.s.ask(ctx, service.Request{Owner: &service.OwnerCall{Op: service.OwnerSize}})
	return m.Number, err
}

func (d *delegate) Truncate(_ context.Context, size int64) error {
	_, err := d.ask(service.OwnerCall{Op: service.OwnerTruncate, Size: size})
	return err
}

func (d *delegate) Preallocate(_ context.Context, size int64) error {
	_, err := d.ask(service.OwnerCall{Op: service.OwnerPreallocate, Size: size})
	return err
}

func (d *delegate) Sync(context.Context) error {
	_, err := d.ask(service.OwnerCall{Op: service.OwnerSync})
	return err
}

// Close sends nothing, so it is safe after the run has failed.
func (d *delegate) Close(context.Context) error {
	d.writing.Lock()
	defer d.writing.Unlock()
	d.reading.Lock()
	defer d.reading.Unlock()
	d.dismiss()
	d.closeReader()
	return nil
}

// outcome notes how an access has ended, and returns its error. A write that
// fails spoils the next version of a joint file, unless its arguments were
// refused: then it has changed nothing, and the program may try again.
func (s *Session) outcome(a *Access, err error) error {
	if err != nil && a.Write && s.versioned {
		switch fault.Classify(err) {
		case fault.Argument, fault.Buffer, fault.Count, fault.Type, fault.Conversion:
		case fault.UnsupportedOperation: // by the file's mode, or else by storage
			if errors.Is(err, errors.ErrUnsupported) {
				s.spoil(err)
			}
		default:
			s.spoil(err)
		}
	}
	return err
}

func (s *Session) spoil(cause error) {
	if cause != nil {
		err := fmt.Errorf("nothing is published, because the new version is not complete: %w", cause)
		s.spoiled.CompareAndSwap(nil, &err)
	}
}

func (s *Session) spoilage() error {
	if err := s.spoiled.Load(); err != nil {
		return *err
	}
	return nil
}
