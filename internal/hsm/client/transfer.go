package client

import (
	"context"
	"errors"
	"io"
	"slices"
	"syscall"
	"time"

	"github.com/collio/collio/internal/base/wire"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/storage"
)

const (
	// maxPlans is how often one part of a transfer is planned before it fails.
	maxPlans = 10
	// rejoinPause, doubled at each try, gives a restarted mover time to rejoin.
	rejoinPause = 2 * time.Millisecond
)

// remainder is the part of an IOD that has not moved yet. It never changes the IOD.
type remainder struct {
	extents    []storage.Extent
	memory     [][]byte
	fileSkip   int64 // into the first extent
	memorySkip int64 // into the first buffer
}

// ask returns as many extents as fit in a request, with neighbours joined, and their total.
func (r *remainder) ask() (numbers []int64, total int64) {
	skip := r.fileSkip
	for _, e := range r.extents {
		offset, length, n := e.Offset+skip, e.Length-skip, len(numbers)
		switch skip = 0; {
		case length == 0:
		case n > 0 && numbers[n-2]+numbers[n-1] == offset:
			numbers[n-1] += length
		case n == 2*control.MaxExtents:
			return numbers, total
		default:
			numbers = append(numbers, offset, length)
		}
		total += length
	}
	return numbers, total
}

// window returns the memory of the next n bytes.
func (r *remainder) window(n int64) (memory [][]byte) {
	for i, skip := 0, r.memorySkip; n > 0; i, skip = i+1, 0 {
		b := r.memory[i][skip:]
		b = b[:min(int64(len(b)), n)]
		memory, n = append(memory, b), n-int64(len(b))
	}
	return memory
}

func (r *remainder) advance(n int64) {
	for r.fileSkip += n; len(r.extents) > 0 && r.fileSkip >= r.extents[0].Length; r.extents = r.extents[1:] {
		r.fileSkip -= r.extents[0].Length
	}
	for r.memorySkip += n; len(r.memory) > 0 && r.memorySkip >= int64(len(r.memory[0])); r.memory = r.memory[1:] {
		r.memorySkip -= int64(len(r.memory[0]))
	}
}

// ReadList implements [storage.File].
func (f *File) ReadList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	return f.transfer(ctx, "read", d, false)
}

// WriteList implements [storage.File]. Every handle sees the bytes once it returns.
func (f *File) WriteList(ctx context.Context, d storage.IOD) (storage.IOR, error) {
	return f.transfer(ctx, "write", d, true)
}

func (f *File) transfer(ctx context.Context, op string, d storage.IOD, write bool) (done storage.IOR, err error) {
	err = f.do(ctx, op, func() error {
		total, err := d.Check()
		if err != nil {
			return err
		}
		for rest := (remainder{extents: d.File, memory: d.Memory}); done.Moved < total; {
			plan, err := f.step(ctx, &rest, write)
			if err != nil {
				return err
			}
			if done.Moved += plan.GetLength(); plan.GetEndOfFile() {
				break
			}
			rest.advance(plan.GetLength())
		}
		return nil
	})
	return done, err
}

// step moves as much as one plan covers, and returns the plan that worked.
func (f *File) step(ctx context.Context, rest *remainder, write bool) (*control.PlanReply, error) {
	extents, asked := rest.ask()
	var (
		failed  *control.PlanReply
		failure error
		mend    bool
	)
	for try := range maxPlans {
		plan, err := f.client.data.Plan(ctx, &control.PlanRequest{Handle: f.handle, Write: write, Extents: extents, Mend: mend})
		if err != nil {
			return nil, err
		}
		if n := plan.GetLength(); n < 0 || n > asked || n == 0 && !plan.GetEndOfFile() || write && plan.GetEndOfFile() {
			return nil, wire.Violation("the server planned %d bytes of %d", n, asked)
		}
		if failed != nil && slices.EqualFunc(plan.GetShares(), failed.GetShares(), sameRecords) {
			// The data has not moved, so the failure is real. The archive may have the bytes.
			if mend || errors.Is(failure, mover.ErrUnreachable) {
				break
			}
			mend = true
			continue
		}
		memory := rest.window(plan.GetLength())
		if write {
			failure = f.write(ctx, plan, memory)
		} else {
			failure = f.read(ctx, plan, memory)
		}
		switch failed, mend = nil, false; {
		case failure == nil:
			return plan, nil
		case errors.Is(failure, syscall.ESTALE): // a mover has restarted
			select {
			case <-time.After(rejoinPause << try):
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		case !write && errors.Is(failure, syscall.EIO): // perhaps a record was freed since the plan
			failed = plan
		case write && errors.Is(failure, syscall.ENOSPC):
		// Something else has taken the space since the server asked the mover. The
		// abort has made it ask again, so the next plan makes room or is refused.
		default:
			return nil, failure
		}
	}
	return nil, failure
}

func sameRecords(a, b *control.Share) bool {
	return a.GetAddress() == b.GetAddress() && a.GetDevice() == b.GetDevice() && slices.Equal(a.GetRecords(), b.GetRecords())
}

func legsOf(plan *control.PlanReply) ([]mover.Leg, error) {
	legs := make([]mover.Leg, len(plan.GetShares()))
	for i, share := range plan.GetShares() {
		pieces, err := share.Unpack()
		if err != nil {
			return nil, err
		}
		legs[i] = mover.Leg{Address: share.GetAddress(), Grant: share.GetGrant(), Pieces: pieces}
	}
	return legs, nil
}

func (f *File) write(ctx context.Context, plan *control.PlanReply, memory [][]byte) error {
	legs, err := legsOf(plan)
	if err == nil {
		err = f.client.conn.movers.WriteAll(ctx, legs, memory)
	}
	commit := &control.CommitRequest{Handle: f.handle, Transfer: plan.GetTransfer(), Abort: err != nil}
	// Whatever becomes of ctx, the server should hear of the space that it gave out.
	reply, commitErr := f.client.data.Commit(context.WithoutCancel(ctx), commit)
	switch {
	case err != nil:
		return err
	case commitErr == nil && reply.GetMoved() != plan.GetLength():
		return wire.Violation("the server committed %d bytes of %d", reply.GetMoved(), plan.GetLength())
	}
	return commitErr
}

func (f *File) read(ctx context.Context, plan *control.PlanReply, memory [][]byte) error {
	legs, err := legsOf(plan)
	if err != nil {
		return err
	}
	if err := clearHoles(plan.GetHoles(), memory, plan.GetLength()); err != nil {
		return err
	}
	return f.client.conn.movers.ReadAll(ctx, legs, memory)
}

// clearHoles zeroes parts of a window of size bytes, given as positions and lengths.
func clearHoles(holes []int64, memory [][]byte, size int64) error {
	var (
		rest = remainder{memory: memory}
		at   int64
	)
	for ; len(holes) >= 2; holes = holes[2:] {
		start, length := holes[0], holes[1]
		if start < 0 || length < 0 || length > size-start {
			return wire.Violation("the server planned a hole of %d bytes at %d, in %d bytes", length, start, size)
		}
		if start < at {
			rest, at = remainder{memory: memory}, 0
		}
		rest.advance(start - at)
		for _, b := range rest.window(length) {
			clear(b)
		}
		at = start
	}
	return nil
}

// At returns the file as an [io.ReaderAt] and an [io.WriterAt], whose calls use ctx.
func (f *File) At(ctx context.Context) interface {
	io.ReaderAt
	io.WriterAt
} {
	return positional{ctx, f}
}

type positional struct {
	ctx  context.Context
	file *File
}

func single(b []byte, offset int64) storage.IOD {
	return storage.IOD{Memory: [][]byte{b}, File: []storage.Extent{{Offset: offset, Length: int64(len(b))}}}
}

func (p positional) ReadAt(b []byte, offset int64) (int, error) {
	done, err := p.file.ReadList(p.ctx, single(b, offset))
	if err == nil && done.Moved < int64(len(b)) {
		err = io.EOF
	}
	return int(done.Moved), err
}

func (p positional) WriteAt(b []byte, offset int64) (int, error) {
	done, err := p.file.WriteList(p.ctx, single(b, offset))
	return int(done.Moved), err
}
