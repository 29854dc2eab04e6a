package service

import (
	"context"
	"math"
	"math/rand/v2"
	"net"
	"syscall"

	"google.golang.org/grpc/metadata"

	"github.com/collio/collio/internal/hsm/access"
	"github.com/collio/collio/internal/hsm/control"
	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/mover"
	"github.com/collio/collio/internal/hsm/volume"
)

type dataService struct {
	control.UnimplementedDataServer
	s *Server
}

func sizeOf(h *handle) *control.SizeReply { return &control.SizeReply{Size: h.file.Stat().Size} }

// serverHost returns the name under which a caller knows this host.
func serverHost(ctx context.Context) string {
	for _, authority := range metadata.ValueFromIncomingContext(ctx, ":authority") {
		if host, _, err := net.SplitHostPort(authority); err == nil {
			return host
		}
	}
	return ""
}

// checkCovered refuses bytes that are outside a capability's range.
func checkCovered(who access.Caller, start, end int64) error {
	if c := who.Claims; c != nil && !c.Covers(start, end) {
		return errno.Errorf(syscall.EACCES, "permission denied: the capability is only for the bytes from %d to %d", c.Start, c.End)
	}
	return nil
}

func rangesOf(numbers []int64, who access.Caller) ([]volume.Range, error) {
	if len(numbers)%2 != 0 || len(numbers) > 2*control.MaxExtents {
		return nil, errno.Errorf(syscall.EINVAL, "a plan takes an offset and a length for each of at most %d extents", control.MaxExtents)
	}
	ranges := make([]volume.Range, 0, len(numbers)/2)
	for ; len(numbers) > 0; numbers = numbers[2:] {
		r := volume.Range{Offset: numbers[0], Length: numbers[1]}
		if r.Offset < 0 || r.Length < 0 || r.Length > math.MaxInt64-r.Offset {
			return nil, errno.Errorf(syscall.EINVAL, "no file has %d bytes at offset %d", r.Length, r.Offset)
		}
		if r.Length == 0 {
			continue
		}
		if err := checkCovered(who, r.Offset, r.End()); err != nil {
			return nil, err
		}
		ranges = append(ranges, r)
	}
	return ranges, nil
}

func (d dataService) Plan(ctx context.Context, r *control.PlanRequest) (*control.PlanReply, error) {
	need, plan := access.Read, d.planRead
	if r.Write {
		need, plan = access.Write, d.planWrite
	}
	return onHandle(ctx, d.s, r.Handle, need, func(h *handle, who access.Caller) (*control.PlanReply, error) {
		if err := d.s.refuseIfDraining(); err != nil {
			return nil, err
		}
		ranges, err := rangesOf(r.Extents, who)
		if err != nil {
			return nil, err
		}
		if r.Mend && !r.Write {
			d.s.tiers.Mend(ctx, h.file, ranges)
		}
		// The number is random because movers remember it past the server's restart.
		reply := &control.PlanReply{Transfer: rand.Uint64()}
		return reply, plan(ctx, h, ranges, reply)
	})
}

func (d dataService) addShares(ctx context.Context, reply *control.PlanReply, write bool, pieces []mover.Piece) error {
	legs, err := d.s.volumes.Legs(ctx, reply.Transfer, write, pieces, serverHost(ctx))
	for _, leg := range legs {
		reply.Shares = append(reply.Shares, control.NewShare(leg))
	}
	return err
}

func (d dataService) planRead(ctx context.Context, h *handle, ranges []volume.Range, reply *control.PlanReply) error {
	if err := writerLoss(h); err != nil {
		return err
	}
	plan, err := d.s.tiers.PlanRead(ctx, h.file, ranges)
	if err != nil {
		return err
	}
	reply.Length, reply.EndOfFile, reply.Size = plan.Length, plan.EndOfFile, plan.Size
	for _, hole := range plan.Holes {
		reply.Holes = append(reply.Holes, hole.Offset, hole.Length)
	}
	return d.addShares(ctx, reply, false, plan.Pieces)
}

// writerLoss keeps a handle from reading old bytes in place of its own lost writes.
func writerLoss(h *handle) error {
	if h.rights&access.Write == 0 {
		return nil
	}
	return h.file.Err()
}

func (d dataService) planWrite(ctx context.Context, h *handle, ranges []volume.Range, reply *control.PlanReply) error {
	if err := d.s.accounts.Foresee(ctx, h.file, ranges); err != nil {
		return err
	}
	a, err := d.s.tiers.PlanWrite(ctx, h.file, ranges)
	if err != nil {
		return err
	}
	reply.Length, reply.Size = a.Length, h.file.Stat().Size
	if err = d.addShares(ctx, reply, true, a.Pieces()); err == nil {
		err = d.s.handles.addTransfer(h, reply.Transfer, a)
	}
	if err != nil {
		h.file.Abort(a)
	}
	return err
}

func (d dataService) Commit(ctx context.Context, r *control.CommitRequest) (*control.CommitReply, error) {
	return onHandle(ctx, d.s, r.Handle, access.Write, func(h *handle, _ access.Caller) (reply *control.CommitReply, err error) {
		reply = new(control.CommitReply)
		switch a := d.s.handles.takeTransfer(h, r.Transfer); {
		case a == nil:
			return nil, errno.Errorf(syscall.EINVAL, "the file has no transfer %d in progress", r.Transfer)
		case r.Abort:
			h.file.Abort(a)
		default:
			reply.Moved, err = a.Length, h.file.Commit(a)
		}
		reply.Size = h.file.Stat().Size
		return reply, err
	})
}

func (d dataService) Sync(ctx context.Context, r *control.HandleRequest) (*control.SizeReply, error) {
	return onHandle(ctx, d.s, r.Handle, 0, func(h *handle, _ access.Caller) (*control.SizeReply, error) {
		err := h.file.Sync()
		return sizeOf(h), err
	})
}

func (d dataService) Size(ctx context.Context, r *control.HandleRequest) (*control.SizeReply, error) {
	return onHandle(ctx, d.s, r.Handle, 0, func(h *handle, _ access.Caller) (*control.SizeReply, error) {
		return sizeOf(h), writerLoss(h)
	})
}

func (d dataService) Truncate(ctx context.Context, r *control.TruncateRequest) (*control.SizeReply, error) {
	return onHandle(ctx, d.s, r.Handle, access.Write, func(h *handle, who access.Caller) (*control.SizeReply, error) {
		// Another writer may extend the file meanwhile, so all that follows could change.
		err := checkCovered(who, max(0, min(r.Size, h.file.Stat().Size)), math.MaxInt64)
		if err == nil {
			err = h.file.Truncate(r.Size)
		}
		return sizeOf(h), err
	})
}
