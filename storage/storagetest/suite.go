package storagetest

import (
	"context"
	"errors"
	"io/fs"
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/collio/collio/storage"
)

// Run tests a registered driver. For each subtest it calls prefix, which returns
// a string, such as "mem://a/" or a directory with a slash, that makes a new
// name when a file's name is appended. The backend must hold sparse files of
// 1 TiB, unless [MaxSize] says otherwise. Optional abilities are tested if the
// driver has them.
func Run(t *testing.T, prefix func(*testing.T) string, options ...Option) {
	for _, test := range []struct {
		name string
		run  func(*suite)
	}{
		{"OpenModes", (*suite).openModes},
		{"ExclusiveCreate", (*suite).exclusiveCreate},
		{"Names", (*suite).names},
		{"Remove", (*suite).remove},
		{"Rename", (*suite).rename},
		{"Closed", (*suite).closed},
		{"Cancelled", (*suite).cancelled},
		{"Traits", (*suite).traits},
		{"EndOfFile", (*suite).endOfFile},
		{"BadDescriptors", (*suite).badDescriptors},
		{"LongLists", (*suite).longLists},
		{"LargeOffsets", (*suite).largeOffsets},
		{"Concurrent", (*suite).concurrent},
		{"History", (*suite).history},
		{"Versions", (*suite).versions},
		{"Helpers", (*suite).helpers},
		{"Locks", (*suite).locks},
		{"Rewrites", (*suite).rewrites},
		{"Stat", (*suite).stat},
		{"Directories", (*suite).directories},
		{"Draft", (*suite).draft},
		{"Copy", (*suite).copy},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := &suite{Assertions: require.New(t), t: t, ctx: t.Context(), prefix: prefix(t), maxSize: math.MaxInt64}
			for _, option := range options {
				option(s)
			}
			test.run(s)
		})
	}
}

// Option tells [Run] of a backend's limits.
type Option func(*suite)

// MaxSize keeps the suite from making files of more than size bytes, for a
// backend without sparse files. It must allow for 1 MiB, and four blocks.
func MaxSize(size int64) Option { return func(s *suite) { s.maxSize = size } }

type suite struct {
	*require.Assertions
	t       *testing.T
	ctx     context.Context
	prefix  string
	maxSize int64
}

var (
	readOnly = storage.Options{Read: true}
	creating = storage.Options{Read: true, Write: true, Create: true}
)

// open opens a file that is closed and removed when the test ends.
func (s *suite) open(name string, o storage.Options) storage.File {
	s.t.Helper()
	f, err := storage.Open(s.ctx, s.prefix+name, o)
	s.NoError(err)
	s.t.Cleanup(func() {
		ctx := context.Background()
		if err := f.Close(ctx); !errors.Is(err, fs.ErrClosed) {
			s.NoError(err)
		}
		if err := storage.Remove(ctx, s.prefix+name); !errors.Is(err, fs.ErrNotExist) {
			s.NoError(err)
		}
	})
	return f
}

func (s *suite) create(name, content string) storage.File {
	s.t.Helper()
	f := s.open(name, creating)
	s.write(f, whole([]byte(content), 0))
	s.publish(f)
	return f
}

// publish lets other handles see what f has written.
func (s *suite) publish(f storage.File) {
	s.t.Helper()
	if f.Traits().Joint {
		s.NoError(f.Sync(s.ctx))
	}
}

// stored returns what a new handle finds in a file.
func (s *suite) stored(name string) string {
	s.t.Helper()
	return s.content(s.open(name, readOnly))
}

func (s *suite) write(f storage.File, d storage.IOD) {
	s.t.Helper()
	total, err := d.Check()
	s.NoError(err)
	got, err := f.WriteList(s.ctx, d)
	s.NoError(err)
	s.Equal(total, got.Moved)
}

func (s *suite) read(f storage.File, d storage.IOD) int {
	s.t.Helper()
	got, err := f.ReadList(s.ctx, d)
	s.NoError(err)
	return int(got.Moved)
}

func (s *suite) size(f storage.File) int64 {
	s.t.Helper()
	size, err := f.Size(s.ctx)
	s.NoError(err)
	return size
}

func (s *suite) content(f storage.File) string {
	s.t.Helper()
	buffer := make([]byte, s.size(f)+1)
	n := s.read(f, whole(buffer, 0))
	s.Equal(len(buffer)-1, n, "the size and the end of the file disagree")
	return string(buffer[:n])
}

func whole(buffer []byte, offset int64) storage.IOD {
	return storage.IOD{Memory: [][]byte{buffer}, File: extents(offset, int64(len(buffer)))}
}

// extents takes offsets and lengths in turn.
func extents(numbers ...int64) (list []storage.Extent) {
	for ; len(numbers) > 0; numbers = numbers[2:] {
		list = append(list, storage.Extent{Offset: numbers[0], Length: numbers[1]})
	}
	return list
}
