package audit

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// The default bounds on a trail.
const (
	DefaultFileSize = 4 << 20
	DefaultFiles    = 64
)

// Callers without a valid credential get this many entries at once, and then one a
// second, so that they cannot quickly push the rest out of the trail.
const strangerBurst = 100

// Options set up a trail. Only Dir is needed.
type Options struct {
	Dir      string
	FileSize int64 // at which a file is full
	Files    int   // how many are kept
	Log      *slog.Logger
}

// Trail appends entries. It is safe for concurrent use.
type Trail struct {
	options   Options
	strangers *rate.Limiter

	mu      sync.Mutex
	file    *os.File // nil after a failure, until the next entry
	size    int64
	omitted int64 // strangers' entries since the last that was written
	lost    int64
	fault   error
	closed  bool
}

// Open opens a trail, and makes its directory if need be. A trail that cannot be
// written stops nothing, since a service on a full disk must still start and
// remove files: see [Trail.Lost].
func Open(o Options) *Trail {
	o.FileSize, o.Files = cmp.Or(o.FileSize, DefaultFileSize), cmp.Or(o.Files, DefaultFiles)
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	t := &Trail{options: o, strangers: rate.NewLimiter(1, strangerBurst)}
	t.note(t.openFile())
	return t
}

func fileName(dir string, number uint32) string {
	return filepath.Join(dir, fmt.Sprintf("%08d.jsonl", number))
}

// fileNumbers lists a trail's files, oldest first.
func fileNumbers(dir string) (numbers []uint32, err error) {
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		n, _ := strconv.ParseUint(strings.TrimSuffix(e.Name(), ".jsonl"), 10, 31) // 0 if it is no number
		if n > 0 && fileName("", uint32(n)) == e.Name() {
			numbers = append(numbers, uint32(n))
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

// openFile opens the newest file, or the next if that is full.
func (t *Trail) openFile() error {
	dir := t.options.Dir
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	numbers, err := fileNumbers(dir)
	if err != nil {
		return err
	}
	if len(numbers) == 0 {
		numbers = []uint32{1}
	} else if info, err := os.Stat(fileName(dir, slices.Max(numbers))); err != nil || info.Size() >= t.options.FileSize {
		numbers = append(numbers, slices.Max(numbers)+1)
	}
	for ; len(numbers) > t.options.Files; numbers = numbers[1:] {
		if err := os.Remove(fileName(dir, numbers[0])); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	f, err := os.OpenFile(fileName(dir, slices.Max(numbers)), os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	if t.size, err = endLine(f); err != nil {
		f.Close()
		return err
	}
	t.file = f
	return nil
}

// endLine ends a line that was cut short, so that it does not spoil the next. It
// returns the file's size.
func endLine(f *os.File) (int64, error) {
	info, err := f.Stat()
	if err != nil || info.Size() == 0 {
		return 0, err
	}
	var last [1]byte
	if _, err := f.ReadAt(last[:], info.Size()-1); err != nil || last[0] == '\n' {
		return info.Size(), err
	}
	_, err = f.WriteString("\n")
	return info.Size() + 1, err
}

// Record appends an entry. It is with the kernel on return, and so outlasts the
// process, but it is synced only when its file is full or the trail is closed.
func (t *Trail) Record(e Entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.closed:
	case e.User == "" && !t.strangers.Allow():
		t.omitted++
		t.lost++
	default:
		t.recordOmitted()
		t.write(e)
	}
}

func (t *Trail) recordOmitted() {
	if t.omitted > 0 {
		t.write(Entry{Call: "(omitted)", Detail: fmt.Sprintf("count=%d", t.omitted), Outcome: Refused, Error: "too many calls without a valid token to record each"})
		t.omitted = 0
	}
}

func (t *Trail) write(e Entry) {
	if e.Time.IsZero() {
		e.Time = time.Now()
	}
	line, err := e.encode()
	if err == nil && t.file == nil {
		err = t.openFile()
	}
	if err == nil {
		_, err = t.file.Write(line)
		if t.size += int64(len(line)); err != nil || t.size >= t.options.FileSize {
			err = errors.Join(err, t.closeFile())
		}
	}
	if t.note(err); err != nil {
		t.lost++
	}
}

func (t *Trail) note(err error) {
	if err != nil && t.fault == nil {
		t.options.Log.Error("the audit trail cannot be written", "error", err)
	}
	t.fault = err
}

func (t *Trail) closeFile() error {
	f := t.file
	if t.file = nil; f == nil {
		return nil
	}
	return errors.Join(f.Sync(), f.Close())
}

// Lost returns how many entries have been omitted or could not be written, and why
// the last write failed, if it did.
func (t *Trail) Lost() (entries int64, fault error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.lost, t.fault
}

// Read is [Read] on the trail's directory.
func (t *Trail) Read(q Query) ([]Entry, Cursor, error) { return Read(t.options.Dir, q) }

// Close syncs the trail. Later entries are dropped.
func (t *Trail) Close() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.recordOmitted()
	t.closed = true
	return t.closeFile()
}
