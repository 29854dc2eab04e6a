package trace

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	flushBytes  = 256 << 10
	flushPeriod = time.Second
	// maxBacklog is how far the file may fall behind before the trace is given
	// up. The program never waits for it.
	maxBacklog = 64 << 20
)

var warnings io.Writer = os.Stderr

func warn(format string, args ...any) {
	fmt.Fprintf(warnings, "collio: %s: %s\n", Variable, fmt.Sprintf(format, args...))
}

// writers holds this process's traces by path. A trace is replaced when the
// process first uses it, and its later runs add to it.
var writers = struct {
	sync.Mutex
	byPath map[string]*writer
}{byPath: map[string]*writer{}}

// run is one world's use of a trace.
type run struct {
	*writer
	number int64
	users  atomic.Int64
}

// writer writes one trace.
type writer struct {
	path string

	// Guarded by writers.
	runs, running int64
	stop          chan struct{}
	background    sync.WaitGroup

	size int64 // of the file; belongs to the background goroutine while that runs
	wake chan struct{}

	mu      sync.Mutex
	framer  framer
	backlog []byte
	failed  bool
}

func beginRun(path string, users int) *run {
	writers.Lock()
	defer writers.Unlock()
	w := writers.byPath[path]
	if w == nil {
		w = &writer{path: path, wake: make(chan struct{}, 1)}
		writers.byPath[path] = w
	}
	if w.running++; w.running == 1 {
		w.stop = make(chan struct{})
		if f, err := w.open(); err != nil {
			w.fail(err)
		} else {
			w.background.Go(func() { w.serve(f) })
		}
	}
	w.runs++
	r := &run{writer: w, number: w.runs - 1}
	r.users.Store(int64(users))
	return r
}

func (r *run) leave() {
	if r.users.Add(-1) > 0 {
		return
	}
	writers.Lock()
	defer writers.Unlock()
	if r.running--; r.running == 0 {
		r.mu.Lock()
		r.backlog = r.framer.appendFrame(r.backlog)
		r.mu.Unlock()
		close(r.stop)
		r.background.Wait()
	}
}

func (r *run) add(record []byte) {
	r.mu.Lock()
	if !r.failed {
		r.backlog = r.framer.appendRecord(r.backlog, r.number, record)
	}
	behind := len(r.backlog)
	r.mu.Unlock()
	switch {
	case behind > maxBacklog:
		r.fail(fmt.Errorf("its file system has fallen %d MiB behind", maxBacklog>>20))
	case behind >= flushBytes:
		select {
		case r.wake <- struct{}{}:
		default:
		}
	}
}

// fail gives up the trace for the rest of the process's life, and says so once.
func (w *writer) fail(err error) {
	w.mu.Lock()
	first := !w.failed
	w.failed, w.backlog = true, nil
	w.mu.Unlock()
	if path := new(fs.PathError); errors.As(err, &path) {
		err = path.Err
	}
	if first {
		warn("cannot write %q: %v; the program goes on without a trace", w.path, err)
	}
}

// open returns the file, ready to be written at w.size.
func (w *writer) open() (f *os.File, err error) {
	if w.failed {
		return nil, fs.ErrClosed
	}
	// Without O_NONBLOCK, opening a named pipe or a device might never return.
	if f, err = os.OpenFile(w.path, os.O_RDWR|os.O_CREATE|unix.O_NONBLOCK, 0o666); err != nil {
		return nil, err
	}
	if err = w.claim(f); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

func (w *writer) claim(f *os.File) error {
	// Other errors mean that the file system has no locks, which is no reason not to trace.
	if errors.Is(unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK) {
		return errors.New("another process is recording to it (give each job its own file)")
	}
	info, err := f.Stat()
	switch {
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		return errors.New("it is not a regular file")
	case w.size > 0 && info.Size() == w.size:
		return nil
	}
	start := make([]byte, min(info.Size(), int64(len(magic))))
	if _, err := f.ReadAt(start, 0); err != nil {
		return err
	}
	if !bytes.HasPrefix([]byte(magic), start) {
		return errors.New("it holds something other than a trace, which would be lost (name a new file)")
	}
	if err := f.Truncate(0); err != nil {
		return err
	}
	w.framer, w.size = framer{}, int64(headerSize)
	_, err = f.WriteAt(appendHeader(nil), 0)
	return err
}

type output interface {
	io.WriterAt
	io.Closer
}

// serve writes the backlog until the last run ends, and then closes f.
func (w *writer) serve(f output) {
	ticker := time.NewTicker(flushPeriod)
	defer ticker.Stop()
	var batch []byte
	for stopping := false; !stopping; {
		select {
		case <-w.wake:
		case <-ticker.C:
		case <-w.stop:
			stopping = true
		}
		w.mu.Lock()
		batch, w.backlog = w.backlog, batch[:0]
		failed := w.failed
		w.mu.Unlock()
		if !failed && len(batch) > 0 {
			n, err := f.WriteAt(batch, w.size)
			if w.size += int64(n); err != nil {
				w.fail(err)
			}
		}
	}
	if err := f.Close(); err != nil {
		w.fail(err)
	}
}
