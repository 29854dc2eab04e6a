package advisor

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/collio/collio/internal/hints"
)

const (
	// patience is the longest that an open waits for the catalogue.
	patience = 250 * time.Millisecond
	// rest is how long opens go without the catalogue once it has kept one waiting.
	rest = 10 * time.Second
)

var errSlow = errors.New("the catalogue did not answer in time; is it locked, or on a file system that hangs?")

// desk keeps the catalogue from holding up I/O.
//
// A look-up has a goroutine of its own, since no context ends a call to a file
// system that hangs. One that overruns is left to finish by itself, and no new
// one starts until it has, so they cannot pile up.
type desk struct {
	lookUp   hints.Advisor
	patience time.Duration

	mu      sync.Mutex
	overdue int       // look-ups that have overrun, and not ended
	resume  time.Time // when to try again
}

func (d *desk) answer(ctx context.Context, q hints.Question) (map[string]string, error) {
	d.mu.Lock()
	closed := d.overdue > 0 || time.Now().Before(d.resume)
	d.mu.Unlock()
	if closed {
		return nil, errSlow
	}

	limited, cancel := context.WithTimeout(ctx, d.patience)
	defer cancel()
	var (
		advice           map[string]string
		err              error
		ended, abandoned bool // under d.mu
	)
	done := make(chan struct{})
	go func() {
		defer close(done)
		advice, err = d.try(limited, q)
		d.mu.Lock()
		defer d.mu.Unlock()
		if ended = true; abandoned {
			d.overdue--
		}
	}()
	select {
	case <-done:
	case <-limited.Done():
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	if ended && (err == nil || limited.Err() == nil) {
		return advice, err
	}
	if abandoned = !ended; abandoned {
		d.overdue++
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	d.resume = time.Now().Add(rest)
	return nil, errSlow
}

// try keeps a panic over a damaged file from ending the program.
func (d *desk) try(ctx context.Context, q hints.Question) (advice map[string]string, err error) {
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("the catalogue could not be read: %v", v)
		}
	}()
	return d.lookUp(ctx, q)
}
