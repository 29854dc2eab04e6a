package transport

import (
	"cmp"
	"context"
	"fmt"

	"github.com/collio/collio/internal/comm/fabric"
)

// Send sends data to a rank, with a tag that is not negative. It returns when
// data may be changed again.
func Send[T Number](ctx context.Context, c Comm, to, tag int, data []T) error {
	_, err := SendRecv(ctx, c, to, tag, data, NoRank, 0, nil)
	return err
}

// Recv receives the next message from a rank with a tag, and returns how many
// values it put in buf. A message that is longer than buf is an error.
func Recv[T Number](ctx context.Context, c Comm, from, tag int, buf []T) (int, error) {
	return SendRecv(ctx, c, NoRank, 0, nil, from, tag, buf)
}

// SendRecv sends to one rank while it receives from another, so that a ring of
// ranks cannot deadlock. It returns how many values it put in recv, which must
// not overlap send.
func SendRecv[T Number](ctx context.Context, c Comm, to, sendTag int, send []T, from, recvTag int, recv []T) (int, error) {
	g, err := c.group()
	if err != nil {
		return 0, err
	}
	if err := cmp.Or(checkAddress(g.Size(), to, sendTag), checkAddress(g.Size(), from, recvTag)); err != nil {
		return 0, err
	}
	if err := ctx.Err(); err != nil {
		return 0, err
	}

	var receiving *fabric.Transfer
	if from != NoRank {
		receiving = g.StartRecv(from, recvTag, bytesOf(recv))
	}
	if to != NoRank {
		if err = g.Send(ctx, to, sendTag, bytesOf(send)); err != nil {
			err = fmt.Errorf("send to rank %d: %w", to, err)
		}
	}
	if receiving == nil {
		return 0, err
	}
	if err != nil {
		abandon(ctx, receiving)
		return 0, err
	}
	n, err := receiving.Wait(ctx)
	if size := sizeOf[T](); err == nil && n%size != 0 {
		err = fmt.Errorf("%d bytes are not a whole number of %d-byte values: send and receive the same type", n, size)
	}
	if err != nil {
		return 0, fmt.Errorf("receive from rank %d: %w", from, err)
	}
	return n / sizeOf[T](), nil
}

func abandon(ctx context.Context, t *fabric.Transfer) {
	ctx, cancel := context.WithCancel(ctx)
	cancel()
	_, _ = t.Wait(ctx) // the caller has a better error
}

func checkAddress(size, rank, tag int) error {
	if rank < NoRank || rank >= size {
		return fmt.Errorf("there is no rank %d: the ranks are 0 to %d", rank, size-1)
	}
	if tag < 0 {
		return fmt.Errorf("tag %d is negative: tags start at 0", tag)
	}
	return nil
}
