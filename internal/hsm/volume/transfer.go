package volume

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/collio/collio/internal/hsm/errno"
	"github.com/collio/collio/internal/hsm/mover"
)

// GrantLife is how soon after its plan a transfer must begin. It is also how long
// a revoked user can still use a plan, and how far clocks may disagree.
const GrantLife = 2 * time.Minute

// byDevice splits pieces, keeping their order.
func byDevice(pieces []mover.Piece) (shares [][]mover.Piece) {
	index := make(map[mover.DeviceID]int)
	for _, p := range pieces {
		i, ok := index[p.Record.Device]
		if !ok {
			i, shares = len(shares), append(shares, nil)
			index[p.Record.Device] = i
		}
		shares[i] = append(shares[i], p)
	}
	return shares
}

// Legs splits a transfer among its movers, with a grant for each. serverHost is
// the name under which the holder of the grants knows the control server's host.
func (s *Server) Legs(ctx context.Context, transfer uint64, write bool, pieces []mover.Piece, serverHost string) (legs []mover.Leg, err error) {
	for _, share := range byDevice(pieces) {
		m, err := s.Mover(ctx, share[0].Record.Device)
		if err != nil {
			return nil, err
		}
		address := m.Address
		if _, port, err := net.SplitHostPort(address); err == nil && m.OnServer && serverHost != "" {
			address = net.JoinHostPort(serverHost, port)
		}
		grant := mover.Grant{Device: m.Device, Epoch: m.Epoch, Transfer: transfer, Write: write, Expiry: time.Now().Add(GrantLife), Pieces: share}
		legs = append(legs, mover.Leg{Address: address, Grant: grant.Sign(m.Key), Pieces: share})
	}
	return legs, nil
}

// Fill has the movers of an allocation, of up to mover.MaxCopy bytes, pull its bytes
// from other movers. The sources must cover its window, in order.
func (s *Server) Fill(ctx context.Context, a *Allocation, sources []mover.Piece) error {
	sinks := a.Pieces()
	wanted := make(map[mover.DeviceID][]mover.Piece) // by the device that wants them
	next := 0
	for _, sink := range sinks {
		for at, end := sink.At, sink.At+sink.Length; at < end; {
			for sources[next].At+sources[next].Length <= at {
				next++
			}
			p := sources[next]
			part := mover.Piece{Record: p.Record, Skip: p.Skip + at - p.At, Length: min(end, p.At+p.Length) - at, At: at}
			wanted[sink.Record.Device] = append(wanted[sink.Record.Device], part)
			at += part.Length
		}
	}

	group, ctx := errgroup.WithContext(ctx)
	for _, own := range byDevice(sinks) {
		group.Go(func() error {
			m, err := s.Mover(ctx, own[0].Record.Device)
			if err != nil {
				return err
			}
			legs, err := s.Legs(ctx, a.Segments[0].ID, false, wanted[m.Device], m.ServerHost)
			if err != nil {
				return err
			}
			return m.Pull(ctx, own, legs)
		})
	}
	return explain(group.Wait())
}

// Transfer moves pieces between the movers and this process, whose window is memory.
func (s *Server) Transfer(ctx context.Context, write bool, pieces []mover.Piece, memory []byte) error {
	size := MaxPlanPieces
	if write { // a record cannot be written in parts, and an allocation fits in a plan
		size = max(1, len(pieces))
	}
	for some := range slices.Chunk(pieces, size) {
		m, err := s.Mover(ctx, some[0].Record.Device)
		if err != nil {
			return err
		}
		legs, err := s.Legs(ctx, s.lastSegment.Add(1), write, some, "")
		if err != nil {
			return err
		}
		move := m.Client.ReadAll
		if write {
			move = m.Client.WriteAll
		}
		if err := move(ctx, legs, [][]byte{memory}); err != nil {
			return explain(err)
		}
	}
	return nil
}

// ErrSpaceGone marks a transfer for which a mover lacked the space that it had reported.
// Once its allocation is released, the next one asks the movers again. It matches ENOSPC.
var ErrSpaceGone = errno.Errorf(syscall.ENOSPC, "its space was taken after the write was planned")

// explain puts the error of a transfer in the terms of those who planned it.
func explain(err error) error {
	switch {
	case errors.Is(err, syscall.ESTALE): // which would pass for that of a handle
		return fmt.Errorf("a mover has restarted: %w", syscall.EIO)
	case errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("%w; %w", err, ErrSpaceGone)
	}
	return err
}
