package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"runtime/pprof"

	"github.com/collio/collio/internal/comm/fabric"
	"github.com/collio/collio/internal/hints"
	"github.com/collio/collio/transport"
)

// Run measures each pattern, and prints its result as soon as all its values have
// been checked. Only a run that succeeds, with Keep, leaves a file behind.
func Run(ctx context.Context, c Config, out *Printer) error {
	j := &job{Config: c, out: out}
	// A refusal still goes through the ranks, since under MPI this may be the only
	// process that sees it.
	j.patterns, j.unused, j.refusal = c.check()
	j.Hints = c.modelledHints()
	refused := j.refusal != nil
	err := transport.Run(ctx, c.Ranks, func(ctx context.Context, comm transport.Comm) error {
		if refused {
			return j.refusal
		}
		return j.rank(ctx, comm)
	})
	err = cmp.Or(j.refusal, err)
	// Every rank has stopped, so none can create the file again.
	return errors.Join(err, j.finish(context.WithoutCancel(ctx), err == nil))
}

// job is a run, as one process sees it.
type job struct {
	Config
	patterns []pattern
	unused   []hints.Unused

	// Only rank 0 uses or changes the rest.
	out     *Printer
	refusal error    // why the run did not begin
	claimed string   // the file, once it is ours to remove
	profile *os.File // while profiling
}

func (j *job) rank(ctx context.Context, comm transport.Comm) (err error) {
	w := &worker{Config: j.Config, comm: comm, group: fabric.Handle(comm).Group()}
	var name string
	if comm.Rank() == 0 {
		if j.refusal = j.begin(ctx); j.refusal != nil {
			return j.refusal
		}
		name = j.claimed
	}
	if w.file, err = w.shareName(ctx, name); err != nil {
		return err
	}
	for i, p := range j.patterns {
		if i > 0 {
			err = w.oncePerProcess(ctx, func() { debug.FreeOSMemory(); resetPeak() })
		}
		var r Result
		if err == nil {
			r, err = w.measure(ctx, p)
		}
		if err == nil && comm.Rank() == 0 {
			err = j.out.result(r)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
	}
	return nil
}

func (j *job) begin(ctx context.Context) (err error) {
	j.out.unused(j.unused)
	if j.CPUProfile != "" {
		if j.profile, err = os.Create(j.CPUProfile); err == nil {
			err = pprof.StartCPUProfile(j.profile)
		}
		if err != nil {
			return fmt.Errorf("--cpuprofile: %w", err)
		}
	}
	j.claimed, err = j.claim(ctx, j.mostFiles())
	return err
}

// mostFiles returns how many files the run needs at once.
func (j *job) mostFiles() (n int) {
	for _, p := range j.patterns {
		n = max(n, p.files(j.Size))
	}
	return n
}

func (j *job) finish(ctx context.Context, succeeded bool) error {
	var errs []error
	if j.profile != nil {
		pprof.StopCPUProfile()
		errs = append(errs, j.profile.Close())
	}
	switch {
	case j.claimed == "":
	case j.Keep && succeeded:
		kept := j.patterns[len(j.patterns)-1].files(j.Size)
		errs = append(errs, remove(ctx, j.claimed, kept, j.mostFiles()))
		for i := range kept {
			j.out.kept(numbered(j.claimed, i))
		}
	case j.File == "":
		errs = append(errs, os.RemoveAll(filepath.Dir(j.claimed)))
	default:
		// After a failure this would often only repeat its cause.
		if err := remove(ctx, j.claimed, 0, j.mostFiles()); succeeded {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}
