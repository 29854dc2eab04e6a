package service

import (
	"context"
	"errors"
	"fmt"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/storage"
)

// tiers carries out the hints that move a file between disk and tape.
type tiers struct {
	ctx          context.Context
	file         storage.File
	archiver     storage.Archiver
	writable     bool
	pin          hints.Switch // left for the close
	onClose      string
	stopPrefetch func()
}

// beginTiers does what is to be done at the open, and sets aside the hints that
// the file has no use for.
func beginTiers(ep *fabric.Endpoint, f storage.File, src *Source, writable bool) (t tiers, err error) {
	const noTape = "this file has no archive beneath it"
	s := &src.settings
	t = tiers{ctx: ep.Context(), file: f, writable: writable}
	stager, _ := f.(storage.Stager)
	if t.archiver, _ = f.(storage.Archiver); src.Subfiled && !f.Traits().Tape {
		stager, t.archiver = nil, nil
	}
	switch {
	case t.archiver == nil:
		src.hints = src.hints.Unmet(hints.KeyPin, noTape).Unmet(hints.KeyOnClose, noTape)
	case f.Traits().Joint && writable: // what is to be pinned does not exist yet
		t.onClose, t.pin = s.OnClose, s.Pin
	case s.Pin != hints.Auto:
		if err := t.archiver.Pin(t.ctx, s.Pin == hints.Enable); errors.Is(err, errors.ErrUnsupported) {
			src.hints = src.hints.Unmet(hints.KeyPin, noTape)
		} else if err != nil {
			return t, fmt.Errorf("hint %s: %w", hints.KeyPin, err)
		}
		fallthrough
	default:
		t.onClose = s.OnClose
	}
	if stager == nil {
		src.hints = src.hints.Unmet(hints.KeyPrefetch, noTape)
	} else if s.Prefetch == hints.Enable {
		ctx, cancel := context.WithCancel(t.ctx)
		done := make(chan struct{})
		t.stopPrefetch = func() { cancel(); <-done }
		go func() {
			defer close(done)
			_ = stager.Stage(ctx, nil) // a read meets the same error, and reports it
		}()
	}
	return t, nil
}

// end comes before the file is closed. Only a file that is kept is archived.
func (t *tiers) end(keep bool) (err error) {
	if t.stopPrefetch != nil {
		t.stopPrefetch()
	}
	if !keep || t.onClose == "" && t.pin == hints.Auto {
		return nil
	}
	if t.writable {
		if err := t.file.Sync(t.ctx); err != nil {
			return err
		}
	}
	if t.pin != hints.Auto {
		if err := t.archiver.Pin(t.ctx, t.pin == hints.Enable); err != nil {
			return fmt.Errorf("the file is safe, but hint %s failed: %w", hints.KeyPin, err)
		}
	}
	if t.onClose != "" {
		err = t.archiver.Migrate(t.ctx)
	}
	if err == nil && t.onClose == hints.Purge {
		err = t.archiver.Purge(t.ctx)
	}
	if err != nil {
		return fmt.Errorf("the file is safe, but hint %s=%s failed: %w", hints.KeyOnClose, t.onClose, err)
	}
	return nil
}
