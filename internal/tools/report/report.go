// Package report turns a trace into one self-contained HTML page.
//
// It reads the trace twice: first for the totals of every opening of a file,
// and then for the details of those that took the most time. Its memory thus
// grows with the openings and their ranks, but not with the length of the run.
package report

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/engine/trace"
)

// Options says what to report on.
type Options struct {
	// Partial accepts a damaged trace, as far as it is sound.
	Partial bool
	// Match, unless empty, leaves out the files whose names do not contain it.
	Match string
}

// Write reports on the trace at path, in the file out.
func Write(ctx context.Context, path, out string, o Options) error {
	// Opening a named pipe could wait for ever, and it cannot be read twice.
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		err = fmt.Errorf("%s is not a regular file (name the file that COLLIO_TRACE named)", page.Printable(path))
	}
	if err != nil {
		return err
	}
	if target, err := os.Stat(out); err == nil && os.SameFile(info, target) {
		return fmt.Errorf("--out %s is the trace itself, which would be lost", page.Printable(out))
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	// A program that is still running may add to the trace between the passes.
	p, err := build(ctx, io.NewSectionReader(f, 0, info.Size()), filepath.Base(path), o)
	if err != nil {
		return fmt.Errorf("%s: %w", page.Printable(path), err)
	}
	return page.Save(out, p.Write)
}

func build(ctx context.Context, in io.ReadSeeker, name string, o Options) (*page.Page, error) {
	scan := func(visit func(*trace.Record) error) error {
		if _, err := in.Seek(0, io.SeekStart); err != nil {
			return err
		}
		return trace.Scan(in, func(r *trace.Record) error {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			return visit(r)
		})
	}
	s := survey{match: o.Match}
	damage := scan(s.add)
	switch {
	case damage == nil:
	case !errors.Is(damage, trace.ErrDamaged):
		return nil, damage
	case s.records == 0:
		return nil, fmt.Errorf("%w; no record lies before that", damage)
	case !o.Partial:
		return nil, fmt.Errorf("%w (--partial reports on the %s before that)", damage, page.Count(s.records, "record"))
	}
	switch {
	case s.records == 0:
		return nil, errors.New("the trace is whole but empty: the run opened no file through Collio")
	case len(s.openings) == 0:
		return nil, fmt.Errorf("no file in the trace has %q in its name", o.Match)
	}

	kinds := s.kinds()
	details := map[trace.Key]*detail{}
	for _, k := range kinds[:min(len(kinds), maxDetailed)] {
		k.detail = &detail{opening: k.typical, ranks: map[int64]*rank{}}
		details[k.typical.key] = k.detail
	}
	err := scan(func(r *trace.Record) error {
		if d := details[r.Key]; d != nil {
			d.add(r)
		}
		return nil
	})
	if err != nil && (damage == nil || !errors.Is(err, trace.ErrDamaged)) {
		return nil, err
	}
	for _, d := range details {
		if len(d.ranks) == 0 {
			return nil, errors.New("the trace changed while it was being read")
		}
		d.finish()
	}
	return layOut(name, &s, kinds, damage), nil
}
