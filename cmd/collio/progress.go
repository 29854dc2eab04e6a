package main

import (
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"
)

const progressInterval = 100 * time.Millisecond

func addQuiet(cmd *cobra.Command) {
	cmd.Flags().BoolP("quiet", "q", false, "show no progress, even on a terminal")
}

// progress is a bar on standard error. A terminal that has gone must not stop
// the work, so its errors are dropped.
type progress struct {
	bar   *progressbar.ProgressBar // nil if nothing is to be shown
	shown bool
}

// newProgress returns a bar that shows only on a terminal, and not with --quiet.
func newProgress(cmd *cobra.Command, what string, inBytes bool) *progress {
	quiet, _ := cmd.Flags().GetBool("quiet") // false if there is no such flag
	f, ok := cmd.ErrOrStderr().(*os.File)
	if quiet || !ok || !term.IsTerminal(int(f.Fd())) {
		return new(progress)
	}
	bar := progressbar.NewOptions64(1,
		progressbar.OptionSetWriter(f), progressbar.OptionSetDescription(what), progressbar.OptionSetWidth(16),
		progressbar.OptionThrottle(progressInterval), progressbar.OptionShowBytes(inBytes), progressbar.OptionUseIECUnits(true),
		progressbar.OptionShowCount(),
	)
	bar.StartWithoutRender() // the rate counts from here, not from the first update
	return &progress{bar: bar}
}

// show updates the bar, whose total may change. Work that is done at the first
// call never shows one.
func (p *progress) show(done, total int64) {
	if p.bar == nil || total <= 0 || !p.shown && done >= total {
		return
	}
	if p.shown = true; total > p.bar.GetMax64() {
		p.bar.ChangeMax64(total)
	}
	// A bar that is full is never drawn again, though more work may be found.
	_ = p.bar.Set64(min(done, p.bar.GetMax64()-1))
}

// erase clears the bar's line, for a result or an error to follow.
func (p *progress) erase() {
	if p.shown {
		_ = p.bar.Clear()
		p.shown = false
	}
}

// watch shows what count says for as long as work runs.
func (p *progress) watch(count func() (done, total int64), work func() error) error {
	if p.bar == nil {
		return work()
	}
	ended := make(chan struct{})
	var watcher sync.WaitGroup
	watcher.Go(func() {
		defer p.erase()
		for tick := time.Tick(2 * progressInterval); ; {
			select {
			case <-tick:
				p.show(count())
			case <-ended:
				return
			}
		}
	})
	defer watcher.Wait()
	defer close(ended)
	return work()
}
