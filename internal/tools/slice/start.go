package slice

import (
	"context"
	"fmt"

	"github.com/dustin/go-humanize"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/layout/npyfile"
	"github.com/collio/collio/transport"
)

// Start runs the job on goroutine ranks, or on those of the launcher, and waits
// for it. In the process of rank 0 it returns a line that describes the output.
func Start(ctx context.Context, ranks int, job Job) (summary string, err error) {
	if ranks < 1 || ranks > maxRanks {
		return "", fmt.Errorf("--ranks must be from 1 to %d, not %d", maxRanks, ranks)
	}
	// Every rank meets the same error, so it is reported without a rank's number.
	var failure error
	var h npyfile.Header
	var first bool
	err = transport.Run(ctx, ranks, func(ctx context.Context, c transport.Comm) error {
		if out, err := Run(ctx, c, job); c.Rank() == 0 {
			h, failure, first = out, err, true
		}
		return nil
	})
	switch {
	case failure != nil && ctx.Err() != nil:
		return "", fmt.Errorf("interrupted before %s was complete", job.Output)
	case failure != nil:
		return "", failure
	case err != nil || !first:
		return "", err
	}
	size, _ := h.DataSize() // Run has checked it
	return page.Printable(fmt.Sprintf("%s: shape %s, dtype %s, %s",
		job.Output, npyfile.FormatShape(h.Shape), npyfile.Abbreviate(h.Dtype.String()), humanize.IBytes(uint64(size)))), nil
}
