package aggregator

import "sync"

// driver runs one piece of work at a time on a goroutine of its own, so that
// I/O overlaps with gathering. Starting it allocates nothing.
type driver struct {
	running sync.WaitGroup
	run     func()
	err     error
}

// init sets the work, which takes its arguments from its owner's fields.
func (d *driver) init(work func() error) {
	d.run = func() {
		defer d.running.Done()
		d.err = work()
	}
}

func (d *driver) start() {
	d.running.Add(1)
	go d.run()
}

// wait returns the error of the work last started, once.
func (d *driver) wait() (err error) {
	d.running.Wait()
	err, d.err = d.err, nil
	return err
}
