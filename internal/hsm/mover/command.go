package mover

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/capability"
	"github.com/collio/collio/internal/hsm/disk"
)

const (
	// commandLife allows for clocks that disagree.
	commandLife = 10 * time.Minute
	// commandBatch is the most items in one command or result.
	commandBatch = 4096
)

// Remote gives commands to one mover. Only the control server has the key for that.
type Remote struct {
	Client  *Client
	Address string
	Device  DeviceID
	Key     capability.Key
	// Epoch, unless it is zero, makes each command fail with ESTALE if the mover's differs.
	Epoch uint64
}

// Status is a mover's account of itself.
type Status struct {
	Epoch uint64
	Space disk.Space
	Counters
}

// Damage is a record that failed its check, and why.
type Damage struct {
	Record Record
	Err    error
}

func (r Remote) command(ctx context.Context, what op, body []byte, result func(*decoder)) error {
	signed := order{op: what, device: r.Device, epoch: r.Epoch, expiry: time.Now().Add(commandLife).UnixMilli(), body: body}.sign(r.Key)
	reply, err := r.Client.call(ctx, r.Address, exchange{order: signed})
	if err != nil {
		return err
	}
	d := decoder{rest: reply}
	if result != nil {
		result(&d)
	}
	return d.end()
}

func inBatches[T any](ctx context.Context, r Remote, what op, items []T, item func([]byte, T) []byte, result func(*decoder)) error {
	for batch := range slices.Chunk(items, commandBatch) {
		if err := r.command(ctx, what, appendList(nil, batch, item), result); err != nil {
			return err
		}
	}
	return nil
}

// Sync is [Device.Sync]. It vouches for earlier writes only if Epoch is theirs.
func (r Remote) Sync(ctx context.Context, containers []uint64) error {
	return inBatches(ctx, r, opSync, containers, appendID, nil)
}

// Punch is [Device.Punch].
func (r Remote) Punch(ctx context.Context, ranges []Range) error {
	return inBatches(ctx, r, opPunch, ranges, appendRange, nil)
}

// Free is [Device.Free].
func (r Remote) Free(ctx context.Context, records []Record) error {
	return r.Punch(ctx, merge(footprints(records)))
}

// Delete is [Device.Delete].
func (r Remote) Delete(ctx context.Context, containers ...uint64) error {
	return inBatches(ctx, r, opDelete, containers, appendID, nil)
}

// List is [Device.List].
func (r Remote) List(ctx context.Context) (all []ContainerInfo, err error) {
	for from := uint64(0); ; from = all[len(all)-1].ID + 1 {
		before := len(all)
		err := r.command(ctx, opList, appendID(nil, from), func(d *decoder) {
			all = list(d, all, func(d *decoder) ContainerInfo { return ContainerInfo{d.uint(), d.int()} })
		})
		if err != nil {
			return nil, err
		} else if len(all)-before < MaxPieces {
			return all, nil
		}
	}
}

// Verify reads records on the mover, and returns those that are damaged.
func (r Remote) Verify(ctx context.Context, records []Record) (damaged []Damage, err error) {
	// Few enough to be read within a command's time.
	for batch := range slices.Chunk(records, 256) {
		err := r.command(ctx, opVerify, appendList(nil, batch, appendRecord), func(d *decoder) {
			damaged = list(d, damaged, func(d *decoder) Damage { return Damage{d.record(), wire.ParseError(d.bytes())} })
		})
		if err != nil {
			return nil, err
		}
	}
	return damaged, nil
}

// Status asks the mover how it is.
func (r Remote) Status(ctx context.Context) (s Status, err error) {
	err = r.command(ctx, opStatus, nil, func(d *decoder) {
		s.Epoch, s.Space = d.uint(), disk.Space{Total: d.int(), Free: d.int()}
		for _, field := range s.fields() {
			*field = d.int()
		}
	})
	return s, err
}

// Pull makes the mover write the records that own covers, up to [MaxCopy] bytes,
// with what it reads from sources. All pieces lie in one window, and may be cut
// differently on the two sides. Each byte of a source must have its place in own,
// and what no source gives is zeros. The mover may be one of the sources.
func (r Remote) Pull(ctx context.Context, own []Piece, sources []Leg) error {
	return r.command(ctx, opPull, appendList(appendList(nil, own, appendPiece), sources, appendLeg), nil)
}

// Push makes the mover read own, up to [MaxCopy] bytes, and write it to sinks. Each
// byte of a sink must be in own.
func (r Remote) Push(ctx context.Context, own []Piece, sinks []Leg) error {
	return r.command(ctx, opPush, appendList(appendList(nil, own, appendPiece), sinks, appendLeg), nil)
}

// obey carries out a command, and returns its result.
func (s *Server) obey(ctx context.Context, o order) (result []byte, err error) {
	d := &decoder{rest: o.body}
	var run func() error
	switch o.op {
	case opSync:
		containers := list(d, nil, (*decoder).uint)
		s.count(&s.counters.Syncs, 1)
		run = func() error { return s.device.Sync(containers) }
	case opPunch:
		ranges := list(d, nil, (*decoder).containerRange)
		run = func() error { return s.device.Punch(ranges) }
	case opDelete:
		containers := list(d, nil, (*decoder).uint)
		run = func() error { return s.device.Delete(containers...) }
	case opList:
		from := d.uint()
		run = func() error { result, err = s.listFrom(from); return err }
	case opVerify:
		records := list(d, nil, (*decoder).record)
		run = func() error { result, err = s.verifyRecords(ctx, records); return err }
	case opStatus:
		run = func() error { result, err = s.status(); return err }
	case opPull, opPush:
		own, legs, move := list(d, nil, (*decoder).piece), list(d, nil, (*decoder).leg), s.pull
		if o.op == opPush {
			move = s.push
		}
		run = func() error { return move(ctx, own, legs) }
	default:
		return nil, fmt.Errorf("the mover has no command %d: %w", o.op, errors.ErrUnsupported)
	}
	if err = d.end(); err == nil {
		err = run()
	}
	return result, err
}

func (s *Server) listFrom(from uint64) ([]byte, error) {
	all, err := s.device.List()
	all = slices.DeleteFunc(all, func(c ContainerInfo) bool { return c.ID < from })
	return appendList(nil, all[:min(len(all), MaxPieces)], func(b []byte, c ContainerInfo) []byte {
		return appendInts(b, c.ID, uint64(c.Size))
	}), err
}

func (s *Server) verifyRecords(ctx context.Context, records []Record) ([]byte, error) {
	var damaged []Damage
	for _, r := range records {
		if err := errors.Join(ctx.Err(), s.checkRecord(r)); err != nil {
			return nil, err
		}
		if err := s.device.Verify(r); err != nil {
			damaged = append(damaged, Damage{r, err})
		}
	}
	s.count(&s.counters.Damaged, int64(len(damaged)))
	return appendList(nil, damaged, func(b []byte, d Damage) []byte {
		return appendBytes(appendRecord(b, d.Record), wire.AppendError(nil, d.Err))
	}), nil
}

func (s *Server) status() ([]byte, error) {
	space, err := s.device.Space()
	b, counters := appendInts(appendID(nil, s.epoch), space.Total, space.Free), s.Counters()
	for _, field := range counters.fields() {
		b = appendInts(b, *field)
	}
	return b, s.device.blame(err)
}
