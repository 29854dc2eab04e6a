package trace

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/collio/collio/internal/comm/fabric"
)

// Warnings collects the package's messages until the test ends.
func Warnings(t *testing.T) *strings.Builder {
	b := new(strings.Builder)
	warnings = b
	t.Cleanup(func() { warnings = os.Stderr })
	return b
}

func record() []byte { return appendRecord(nil, &golden()[0]) }

func TestRunsShareATraceAndReplaceAnOldOne(t *testing.T) {
	path := filepath.Join(t.TempDir(), "trace")
	require.NoError(t, os.WriteFile(path, Encode(append(golden(), golden()...)), 0o666))
	runs := func() (numbers []int64) {
		content, err := os.ReadFile(path)
		require.NoError(t, err)
		records, err := readAll(content)
		require.NoError(t, err)
		for _, r := range records {
			numbers = append(numbers, r.Run)
		}
		return numbers
	}
	a, b := beginRun(path, 2), beginRun(path, 1)
	b.add(record())
	b.leave()
	a.leave()
	a.add(record())
	a.leave()
	require.Equal(t, []int64{1, 0}, runs())

	c := beginRun(path, 1)
	c.add(record())
	c.leave()
	require.Equal(t, []int64{1, 0, 2}, runs())

	require.NoError(t, os.Remove(path))
	d := beginRun(path, 1)
	d.add(record())
	d.leave()
	require.Equal(t, []int64{3}, runs())
}

func TestPathsThatAreRefused(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(dir+"/data", []byte("results"), 0o666))
	require.NoError(t, unix.Mkfifo(dir+"/pipe", 0o666))
	busy, err := os.Create(dir + "/busy")
	require.NoError(t, err)
	defer busy.Close()
	require.NoError(t, unix.Flock(int(busy.Fd()), unix.LOCK_EX))
	for name, want := range map[string]string{
		"/missing/trace": "no such file or directory", "": "is a directory", "/pipe": "not a regular file",
		"/data": "something other than a trace", "/busy": "another process is recording",
	} {
		said := Warnings(t)
		for range 2 {
			r := beginRun(dir+name, 1)
			r.add(record())
			r.leave()
		}
		require.Regexp(t, `\Acollio: COLLIO_TRACE: cannot write ".*": .*`+want+`.*; the program goes on without a trace\n\z`, said.String())
	}
	content, err := os.ReadFile(dir + "/data")
	require.NoError(t, err)
	require.Equal(t, "results", string(content))
}

// brokenFile fails a write once it is released.
type brokenFile struct{ release chan struct{} }

func (f brokenFile) WriteAt([]byte, int64) (int, error) {
	<-f.release
	return 0, syscall.ENOSPC
}

func (brokenFile) Close() error { return nil }

func TestAFullOrStalledFileSystemEndsOnlyTheTrace(t *testing.T) {
	for want, records := range map[string]int{"no space left on device": 1, "has fallen 64 MiB behind": 200} {
		said, f := Warnings(t), brokenFile{make(chan struct{})}
		r := &run{writer: &writer{path: "trace", running: 1, wake: make(chan struct{}, 1), stop: make(chan struct{})}}
		r.background.Go(func() { r.serve(f) })
		large := make([]byte, 1<<20)
		for range records {
			r.add(large)
		}
		close(f.release)
		r.leave()
		require.Contains(t, said.String(), want)
		require.Equal(t, 1, strings.Count(said.String(), "\n"))
		require.Empty(t, r.backlog)
	}
}

func TestPermitsBoundWhatIsInTransit(t *testing.T) {
	const ranks = 1000
	first := &Tracer{run: &run{writer: new(writer)}}
	for range ranks {
		first.Handle(fabric.Request{}, []byte{sendRequest})
	}
	for arrived := range ranks - permits {
		require.Equal(t, permits, first.granted)
		require.Len(t, first.waiting, ranks-permits-arrived)
		first.Handle(fabric.Request{}, []byte{sendRecord, 0})
		first.Handle(fabric.Request{}, []byte{sendPermitted, 0})
	}
	require.Empty(t, first.waiting)
}

// AskForEveryRecord makes ranks send as those of a very large world do.
func AskForEveryRecord(t *testing.T) {
	old := unaskedBytes
	unaskedBytes = 0
	t.Cleanup(func() { unaskedBytes = old })
}
