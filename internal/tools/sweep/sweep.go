// Package sweep runs the benchmark's patterns over every combination of some
// hints, and presents the outcome as CSV and as one HTML page.
package sweep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/collio/collio/internal/base/page"
	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/internal/tools/bench"
)

// The files that a sweep writes.
const (
	CSVName  = "sweep.csv"
	PageName = "sweep.html"
)

// Config describes a sweep. Under MPI, all processes have the same.
type Config struct {
	// Bench is what all runs have in common. Its Ranks are not used, and a Size
	// of 0 suits the backend. Without a File, goroutine ranks use the default
	// model, and MPI ranks a temporary file.
	Bench bench.Config
	Ranks []int  // none: a number that suits the backend
	Axes  []Axis // none: aggregators and stage size
	Out   string // a directory, which is made if need be
	SVG   bool   // also write each chart to a file

	// Only the first process uses these.
	Results, Notes io.Writer
	Progress       func(done, total int) // may be nil
}

// sweep is a Config without open choices, and what has been measured.
type sweep struct {
	Config
	world
	unused    []hints.Unused
	workloads []*workload
	skipped   int   // combinations with more aggregators than ranks
	stopped   error // why not all runs were made
}

// workload is one pattern on one number of ranks.
type workload struct {
	pattern string
	ranks   int
	points  []point
}

// point is one combination of settings.
type point struct {
	at    []int // the index of its value on each axis; nil for the baseline, which sets none
	hints map[string]string
	runs  []bench.Result
}

func (s *sweep) modelled() bool { return s.Bench.IsModelled() }

// Run carries out a sweep. If it is stopped part of the way, it still writes
// what it has measured, marked as partial, and returns the cause.
func Run(ctx context.Context, c Config) error {
	s, err := plan(ctx, c)
	if err != nil {
		return err
	}
	var made bool
	err = onRanks(ctx, 1, func(*fabric.Group) (err error) {
		if s.first {
			made, err = prepare(s.Out)
		}
		return err
	})
	if err != nil {
		return err
	}
	if s.first {
		for _, u := range s.unused {
			fmt.Fprintf(s.Notes, "unused hint %s\n", u)
		}
	}
	if s.stopped = s.measure(ctx); !s.first {
		return s.stopped
	}
	if s.dropUnmeasured(); len(s.workloads) == 0 {
		if made {
			_ = os.Remove(s.Out) // it is empty, and the cause matters more
		}
		return s.stopped
	}
	return errors.Join(s.stopped, s.publish())
}

// prepare makes sure, before the long wait, that the results can be written.
func prepare(dir string) (made bool, err error) {
	_, err = os.Stat(dir)
	made = errors.Is(err, fs.ErrNotExist)
	if err = os.MkdirAll(dir, 0o777); err == nil {
		err = unix.Access(dir, unix.W_OK)
	}
	for _, name := range []string{CSVName, PageName} {
		if info, failed := os.Stat(filepath.Join(dir, name)); failed == nil && !info.Mode().IsRegular() {
			err = fmt.Errorf("%s is not a regular file", name)
		}
	}
	if err != nil {
		return false, fmt.Errorf("--out %q: %w", dir, err)
	}
	return made, nil
}

// measure goes through all points once for each repetition, each time in
// another order, so that a slow spell of the machine widens the spreads and
// does not favour a setting.
func (s *sweep) measure(ctx context.Context) error {
	type job struct {
		w *workload
		p *point
	}
	var jobs []job
	for _, w := range s.workloads {
		for i := range w.points {
			jobs = append(jobs, job{w, &w.points[i]})
		}
	}
	// A process's first run also pays for its memory.
	if _, err := s.runOnce(ctx, jobs[len(jobs)-1].w, jobs[len(jobs)-1].p); err != nil {
		return err
	}
	random := rand.New(rand.NewPCG(1, 1)) // the same in every process
	for rep := range s.Bench.Reps {
		random.Shuffle(len(jobs), func(i, j int) { jobs[i], jobs[j] = jobs[j], jobs[i] })
		for i, j := range jobs {
			if s.Progress != nil && s.first {
				s.Progress(rep*len(jobs)+i, s.Bench.Reps*len(jobs))
			}
			r, err := s.runOnce(ctx, j.w, j.p)
			if err != nil {
				return fmt.Errorf("with %s: %w", s.describe(j.p), err)
			}
			j.p.runs = append(j.p.runs, r)
		}
	}
	return nil
}

func (s *sweep) runOnce(ctx context.Context, w *workload, p *point) (result bench.Result, err error) {
	c := s.Bench
	c.Patterns, c.Ranks, c.Reps, c.Hints = []string{w.pattern}, w.ranks, 1, p.hints
	err = bench.Run(ctx, c, &bench.Printer{Notes: io.Discard, Collect: func(r bench.Result) { result = r }})
	return result, err
}

func (s *sweep) dropUnmeasured() {
	for _, w := range s.workloads {
		w.points = slices.DeleteFunc(w.points, func(p point) bool { return len(p.runs) == 0 })
	}
	s.workloads = slices.DeleteFunc(s.workloads, func(w *workload) bool { return len(w.points) == 0 })
}

func (s *sweep) publish() error {
	if s.Progress != nil {
		s.Progress(1, 1)
	}
	csv, html := filepath.Join(s.Out, CSVName), filepath.Join(s.Out, PageName)
	if err := page.Save(csv, s.writeCSV); err != nil {
		return err
	}
	p, charts, err := s.layOut()
	if err == nil {
		err = page.Save(html, p.Write)
	}
	for _, c := range charts {
		if s.SVG && err == nil {
			err = page.Save(filepath.Join(s.Out, c.name+".svg"), func(w io.Writer) error {
				_, err := io.WriteString(w, c.svg)
				return err
			})
		}
	}
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(s.Results, "%s# wrote %s and %s\n", s.summary(), page.Printable(csv), page.Printable(html))
	return err
}

// fileName is the file's name for people.
func (s *sweep) fileName() string { return cmp.Or(s.Bench.File, "a temporary file") }
